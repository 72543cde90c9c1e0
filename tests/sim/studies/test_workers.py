import os
import subprocess
import sys
import time

import pytest

from beamloop.model import InputError
from beamloop.sim.studies.workers import run_locally, worker_count
from tests.sim.studies import chores
from tests.support import ROOT, wait_for


def test_an_error_or_a_crash_costs_only_its_own_task():
    outcomes = run_locally(chores.divide, 12, [1, "crash", 0, 3, 4], workers=1)
    assert [(each.task, each.result, each.error) for each in outcomes] == [
        (1, 12, None),
        ("crash", None, "the worker process died (exit status 9)"),
        (0, None, "ZeroDivisionError: division by zero"),
        (3, 4, None),
        (4, 3, None),
    ]


def test_a_busy_worker_leaves_when_its_parent_is_killed(tmp_path):
    script = (
        "import sys; from beamloop.sim.studies.workers import run_locally;"
        "from tests.sim.studies.chores import linger;"
        "list(run_locally(linger, sys.argv[1], [0], 1))"
    )
    alive, env = tmp_path / "alive", os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], cwd=ROOT, env=env) as parent:
        try:
            wait_for(alive.exists)
        finally:
            parent.kill()

    def stays_gone():
        alive.unlink(missing_ok=True)
        time.sleep(0.3)
        return not alive.exists()

    assert wait_for(stays_gone, timeout_s=20)


@pytest.mark.parametrize("workers", [-1, 10**6])
def test_an_absurd_number_of_workers_is_refused(workers):
    with pytest.raises(InputError, match="must be from 0 to 1024"):
        worker_count(workers)
