import pytest

from beamloop.controller import Daemon
from tests.support import config_data, make_config


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A short sounded run with lost readings and awkward names: its file and its reports."""
    path = tmp_path_factory.mktemp("record") / "run.db"
    names = ["=1+1", r"$\far$"]
    users = [
        user | {"name": name} for user, name in zip(config_data()["users"], names, strict=True)
    ]
    loop = {"period_s": 0, "channels": "sounded"}
    with Daemon(
        make_config(users=users, loop=loop, sim={"lost_readings": 0.1}), record=path
    ) as run:
        return path, list(run.run(25))
