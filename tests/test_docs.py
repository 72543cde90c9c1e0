"""Runs each page of the manual from top to bottom in an empty folder.

A block whose first line is `# NAME.ext` is saved under that name. Other Python blocks run in one
namespace. Shell lines that start with `beamloop` or `python` must succeed; one that ends in `&`
runs until the page ends, and prints a line once it is ready. `<!-- not run: REASON -->` on the
line before a block leaves it out.
"""

import ast
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.support import BEAMLOOP, LAYERS, ROOT, free_port, wait_for

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PROGRAMS = {"beamloop": BEAMLOOP, "python": [sys.executable]}
BLOCK = re.compile(r"^(<!-- not run: .+? -->\n)?```(\w*)\n((?s:.*?))^```$", re.MULTILINE)
ADDRESS = re.compile(r"(127\.0\.0\.1::?)(\d+)")  # VISA writes two colons
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def with_free_ports(text):
    """Pages run side by side, and beside whatever else the machine serves."""
    ports = {port: str(free_port()) for _, port in ADDRESS.findall(text)}
    return ADDRESS.sub(lambda address: address[1] + ports[address[2]], text)


def run_line(line, folder, running):
    words = shlex.split(line, comments=True)
    if not words or words[0] not in PROGRAMS:
        return
    command = PROGRAMS[words[0]] + words[1:]
    if command[-1] != "&":
        result = subprocess.run(command, capture_output=True, text=True, timeout=150)
        assert result.returncode == 0, f"{line}\n{result.stderr}"
        return
    log = folder / f"background-{len(list(folder.glob('background-*')))}.log"
    output = running.enter_context(log.open("w"))
    process = running.enter_context(subprocess.Popen(command[:-1], stdout=output, stderr=output))
    running.callback(process.kill)
    wait_for(lambda: "\n" in log.read_text() or process.poll() is not None, timeout_s=120)
    assert process.poll() is None, f"{line}\n{log.read_text()}"


@every_page
@pytest.mark.slow
def test_the_commands_and_snippets_work(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    run_page(page, tmp_path)


def run_page(page, folder):
    namespace = {"__name__": "__main__"}
    with ExitStack() as running:
        for left_out, language, body in BLOCK.findall(with_free_ports(page.read_text("utf-8"))):
            if left_out:
                continue
            if saved := re.match(r"# ([\w./-]+\.\w+)\n", body):
                content = body[saved.end() :] if language == "csv" else body
                (folder / saved[1]).parent.mkdir(parents=True, exist_ok=True)
                (folder / saved[1]).write_text(content, "utf-8")
            elif language == "python":
                exec(compile(body, page.name, "exec"), namespace)
            elif language == "sh":
                for line in body.replace("\\\n", " ").splitlines():
                    run_line(line, folder, running)


@every_page
def test_links_lead_to_files_and_headings_that_exist(page):
    prose = BLOCK.sub("", page.read_text("utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)$", linked.read_text("utf-8"), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in anchors, f"{target}#{anchor}"


def test_troubleshooting_quotes_words_that_the_product_says():
    messages = []
    for source in (path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")):
        nodes = list(ast.walk(ast.parse(source.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        constants = (node for node in nodes if isinstance(node, ast.Constant))
        messages += [str(node.value) for node in constants if node not in docstrings]
    said = "\n".join(messages)
    quotes = re.findall(r'"(.+?)"', (ROOT / "docs" / "troubleshooting.md").read_text("utf-8"))
    assert quotes
    assert [quote for quote in quotes if quote not in said] == []
