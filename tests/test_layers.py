"""A package imports only those before it."""

import ast
from importlib.util import resolve_name

import pytest

from tests.support import ROOT

LAYERS = ["model", "drivers", "calibration", "controller", "sim", "cli"]


def packages_imported(source, package):
    """The Beamloop packages that `source`, a module of `package`, imports anywhere in it."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{base}.{alias.name}" for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("beamloop.")}


@pytest.mark.parametrize(
    "line", ["from ..sim import x", "from .. import sim", "def f():\n import beamloop.sim.bench"]
)
def test_every_form_of_import_is_seen(line):
    assert packages_imported(line, "beamloop.controller") == {"sim"}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_imports_only_those_before_it(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1])
    for path in (ROOT / layer).rglob("*.py"):
        package = ".".join(("beamloop", *path.relative_to(ROOT).parent.parts))
        assert packages_imported(path.read_text("utf-8"), package) <= allowed, path
