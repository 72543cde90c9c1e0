"""Starting up, in processes of their own."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from beamloop.controller import solve
from beamloop.controller.optimizer import compile_kernels
from tests.support import ROOT

START = """
import json, logging, sys
from beamloop.controller import solve, sum_rate_bound
from beamloop.controller.optimizer import compile_kernels
assert not {"numba", "cvxpy"} & set(sys.modules)
logging.basicConfig(level=logging.INFO)
compile_kernels()
decision = solve(**json.loads(sys.argv[1]))
assert "cvxpy" not in sys.modules
print(json.dumps([sys.modules[solve.__module__].__file__, decision.sum_rate]))
"""
PROBLEM = {
    "channels": [[0.9, -0.3, 0.7, 0.2, -1.1], [0.1, 0.45, -0.2, 0.3, 0.25]],
    "min_rates": 2,
    "max_power_mw": 100,
    "noise_mw": 1,
    "bits": 3,
}


def start(folder, environment):
    """Where the optimiser was imported from, and what it logged."""
    command = [sys.executable, "-c", START, json.dumps(PROBLEM)]
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    source, sum_rate = json.loads(result.stdout)
    assert sum_rate == pytest.approx(solve(**PROBLEM).sum_rate)
    return source, result.stderr


def test_a_later_start_compiles_nothing_and_imports_only_what_it_needs(tmp_path):
    compile_kernels()
    assert "Compiling" not in start(tmp_path, os.environ)[1]


def test_with_nowhere_to_write_it_compiles_says_so_and_works(tmp_path):
    for package in ("model", "controller"):
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / package, tmp_path / "beamloop" / package, ignore=ignore)
    (tmp_path / "beamloop/__init__.py").touch()
    # Permissions do not stop root, but a file where the folder should be does.
    blocked = tmp_path / "beamloop/controller/optimizer/kernels/__pycache__"
    blocked.touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    source, log = start(tmp_path, os.environ | homes | {"NUMBA_OPT": "0"})
    assert source.startswith(str(tmp_path))
    assert log.count("Compiling the optimiser") == 1
    assert not list(tmp_path.rglob("*.nbi"))
