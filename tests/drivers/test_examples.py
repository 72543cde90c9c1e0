"""The two ways to bring in hardware that the manual shows."""

import subprocess
import sys
import tomllib
from contextlib import closing

import pytest

from beamloop.controller import Daemon
from beamloop.drivers import open_bench
from beamloop.model import BenchError, InputError, LinkError
from tests.drivers.fakes import CODES, ShiftersConformance, install
from tests.drivers.zmq.support import ANY_PORT, driver_at
from tests.support import ROOT, make_config

EXAMPLES = ROOT / "examples"
ARRAY = {"elements": 16, "bits": 6}


class TestPlugIn(ShiftersConformance):
    @pytest.fixture
    def config(self, tmp_path, monkeypatch):
        project = tomllib.loads((EXAMPLES / "plugin" / "pyproject.toml").read_text())["project"]
        install(project["entry-points"]["beamloop.drivers"], tmp_path, monkeypatch)
        monkeypatch.syspath_prepend(EXAMPLES / "plugin")
        return make_config(array=ARRAY, driver={"type": "acme", "serial_number": "AC7"})

    def test_the_daemon_meets_the_rates_at_fixed_powers(self, config):
        with Daemon(config) as daemon:
            report = next(daemon.run(1))
        assert report.verdicts == ["met", "met"] and report.powers_dbm == [20, 20]

    @pytest.mark.parametrize(
        ("settings", "error", "message"),
        [
            ({"serial_numbr": "AC7"}, InputError, "serial_numbr is not a setting.*serial_number"),
            ({"serial_number": "X"}, LinkError, "no board X answered"),
        ],
    )
    @pytest.mark.usefixtures("config")
    def test_its_settings_and_its_librarys_errors_are_explained(self, settings, error, message):
        with pytest.raises(error, match=message):
            open_bench(make_config(array=ARRAY, driver={"type": "acme"} | settings))


class TestZmqBench(ShiftersConformance):
    @pytest.fixture
    def process(self):
        command = [sys.executable, EXAMPLES / "zmq_bench.py", ANY_PORT]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            yield process
            process.kill()

    @pytest.fixture
    def config(self, process):
        return make_config(array=ARRAY, driver=driver_at(process.stdout.readline().split()[-1]))

    def test_it_goes_safe_by_itself_when_the_hold_runs_out(self, process, config):
        with closing(open_bench(config)) as bench:
            bench.apply(CODES[:16], [3, None], [0, 1], hold_s=0.05)
        assert process.stdout.readline() == f"codes {list(range(16))} powers_dbm [3.0, None]\n"
        assert process.stdout.readline() == f"codes {[0] * 16} powers_dbm [None, None]\n"

    def test_it_outlives_a_request_that_it_does_not_know(self, config):
        with closing(open_bench(config)) as bench:
            with pytest.raises(BenchError, match="no such op: measure"):
                bench.driver.measure(CODES[None, :16])
            bench.ping()


@pytest.mark.parametrize("name", ["plugin/acme_driver.py", "plugin/pyproject.toml", "zmq_bench.py"])
def test_the_manual_shows_each_example_as_it_is(name):
    assert (EXAMPLES / name).read_text() in (ROOT / "docs" / "plugins.md").read_text("utf-8")
