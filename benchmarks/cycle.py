"""The sounded cycle and the start, beside those of the first release, built from git history."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen

import numpy as np

from benchmarks import markdown

RELEASE = "0742276"
ROOT = Path(__file__).parent.parent
SCENES, SETTLING, STARTS, TURN = 3, 2, 9, 20
# Each row's period, elements and turns, and the targets of its median and 99th percentile.
PACES = {
    "Back to back": (0, 32, 100, "3×", ""),
    "At a period of 20 ms": (0.02, 32, 25, "2×", "2×"),
    "256 elements": (0, 256, 7, "", ""),
}
RUN = "run", "bench.yaml", "--json", "--cycles=1"
# For each line of input, a turn of cycles. Its first one follows the other install's work.
LOOP = f"""
import sys
from beamloop.controller import Daemon
from beamloop.model import load_config
with Daemon(load_config("bench.yaml")) as daemon:
    for _ in sys.stdin:
        print(*[report.compute_s for report in daemon.run({TURN + 1})][1:], flush=True)
"""


def bench(seed, period_s, elements=32):
    flaws = {"phase_offset_deg": 180, "gain_spread_db": 1, "bit_phase_deg": 3, "bit_gain_db": 0.3}
    motion = {"omega_per_s": 0.025, "doppler_hz": 0.16}
    return {
        "array": {"elements": elements, "bits": 6},
        "noise_dbm": 0,
        "users": [{"name": name, "max_power_dbm": 20, "min_rate": 3} for name in ("near", "far")],
        "loop": {"period_s": period_s},
        "sim": {"seed": seed, "flaws": flaws | {"dead": [11]}, "motion": motion},
    }


class Install:
    """A source tree, installed under `folder` with a kernel cache that is still empty."""

    def __init__(self, source, folder):
        pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation"]
        subprocess.run([*pip, "--target", folder, source], check=True, capture_output=True)
        (folder / "beamloop" / "__init__.py").touch()  # or it would merge with the checkout's
        self._folder = folder

    def _python(self, config, *arguments):
        (self._folder / "bench.yaml").write_text(json.dumps(config))
        environment = os.environ | {"PYTHONPATH": str(self._folder)}
        pipes = {"stdin": PIPE, "stdout": PIPE, "stderr": DEVNULL, "text": True, "bufsize": 1}
        return Popen([sys.executable, *arguments], cwd=self._folder, env=environment, **pipes)

    def start_s(self):
        """The time to the first report of `beamloop run`."""
        began = time.perf_counter()
        with self._python(bench(0, 0), "-m", "beamloop.cli", *RUN) as run:
            json.loads(run.stdout.readline())
            return time.perf_counter() - began

    def turns(self, config, count):
        """Yields the `compute_s` of each turn's cycles, and rests in between."""
        with self._python(config, "-c", LOOP) as loop:
            for _ in range(count):
                print(file=loop.stdin)
                yield np.array(loop.stdout.readline().split(), float).reshape(TURN)


def compute_times(both, period_s, elements, turns):
    """Of each install's cycles, (2, C). Turns are short, because a machine's speed wanders."""
    times = []
    for seed in range(SCENES):
        runs = [each.turns(bench(seed, period_s, elements), turns) for each in both]
        times += list(zip(*runs, strict=True))[SETTLING:]
    return np.hstack(times)


def installs(folder):
    """Of the release, and of the checkout's tracked files as they stand."""
    stash = subprocess.check_output(["git", "stash", "create"], cwd=ROOT, text=True).strip()
    for commit in (RELEASE, stash or "HEAD"):
        archive = folder / f"{commit}.tar"
        subprocess.run(
            ["git", "archive", "--prefix=b/", "-o", archive, commit], cwd=ROOT, check=True
        )
        yield Install(archive, folder / commit)


def row(name, then, now, unit, target):
    shown = {"µs": lambda s: f"{1e6 * s:,.0f} µs", "s": lambda s: f"{s:.2f} s"}[unit]
    return [name, shown(then), shown(now), f"{then / now:.2f}×", target]


def main():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        both = list(installs(Path(folder)))
        starts = [[each.start_s() for each in both] for _ in range(STARTS + 1)]
        for name, (period_s, elements, turns, *targets) in PACES.items():
            times = compute_times(both, period_s, elements, turns)
            medians, tails = np.percentile(times, [50, 99], axis=1)
            rows.append(row(f"{name}, median", *medians, "µs", targets[0]))
            rows.append(row(f"{name}, 99th percentile", *tails, "µs", targets[1]))
    rows.append(row("First start after an install", *starts[0], "s", "1×"))
    rows.append(row("Later starts, median", *np.median(starts[1:], axis=0), "s", "under 1.5 s"))
    markdown.section(
        "Cycle and start",
        f"""`compute_s` of the daemon on the simulator: two slowly moving users on 32 uncalibrated
        six-bit elements, sounded. On each of {SCENES} scenes the two installs take turns of {TURN}
        cycles, and the first {SETTLING} turns do not count. A start of `beamloop run` lasts until
        its first cycle's report.""",
    )
    markdown.table(["", f"Commit {RELEASE}", "Now", "Faster by", "Target"], rows)
