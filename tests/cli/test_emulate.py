"""`beamloop emulate`, and the daemon on a serial port."""

import json
import signal
from contextlib import ExitStack

from beamloop.controller.cycle import Controller
from beamloop.drivers import open_bench
from beamloop.sim import SimBench
from beamloop.sim.emulators.serial import emulate_serial
from beamloop.sim.emulators.serial_board import FramedBoard
from beamloop.sim.emulators.serial_port import VirtualPort
from tests.drivers.serial.support import PATIENT_S, Switch, apply, connected, needs_pty, silent
from tests.support import background, beamloop, free_port, make_config, wait_for, write_config

pytestmark = needs_pty


def test_emulate_prints_its_port_and_then_the_score(tmp_path):
    with background("emulate", write_config(tmp_path / "bench.yaml")) as emulator:
        with connected(emulator.stdout.readline().strip()) as bench:
            apply(bench, [0] * 32)
            apply(bench, [0] * 32)
        emulator.terminate()
        score, errors = emulator.communicate()
    assert (emulator.returncode, errors) == (0, "")
    twin = SimBench(make_config())
    for _ in range(2):
        twin.apply([0] * 32, [20, 20], [0, 1])
    assert score == f"{twin.score()}\n"


def test_one_file_serves_both_ends_and_gives_the_simulators_own_decisions(tmp_path):
    driver = {"type": "serial", "port": f"socket://127.0.0.1:{free_port()}", "timeout_s": PATIENT_S}
    path = write_config(tmp_path / "bench.yaml", driver=driver)
    with background("emulate", path) as emulator:
        assert emulator.stdout.readline().strip() == driver["port"]
        lines = beamloop("run", path, "--cycles", 3, "--json").stdout.splitlines()
        emulator.terminate()
        score = emulator.communicate()[0]
    direct = open_bench(make_config())
    controller = Controller(make_config(), direct)
    assert [json.loads(line)["codes"] for line in lines] == [controller.step().codes for _ in lines]
    assert score == f"{direct.driver.score()}\n"
    assert direct.driver.score().share_met == 1


def test_a_board_profile_cannot_be_emulated(tmp_path):
    path = write_config(tmp_path / "bench.yaml", driver={"type": "serial", "board": "pcab"})
    result = beamloop("emulate", path)
    assert result.returncode == 2
    assert "driver.board cannot be emulated" in result.stderr


def test_the_daemon_outlives_a_pulled_cable_and_ctrl_c_ends_it_on_a_silent_board(tmp_path):
    cable, before, after = tmp_path / "cable", SimBench(make_config()), SimBench(make_config())
    driver = {"type": "serial", "port": str(cable), "timeout_s": 600}
    path = write_config(tmp_path / "bench.yaml", driver=driver, loop={"period_s": 0.05})
    line, heard = Switch(FramedBoard(after)), []
    with VirtualPort(line) as second, ExitStack() as first:
        cable.symlink_to(first.enter_context(emulate_serial(before)).port)
        with background("run", path, "--json") as daemon:
            reports = map(json.loads, daemon.stdout)
            assert next(reports)["feasible"]
            cable.unlink()
            first.close()
            assert next(report for report in reports if not report["feasible"])["fault"]
            cable.symlink_to(second.port)
            mended = next(report for report in reports if report["feasible"])
            assert mended["codes"] == after.applied.codes.tolist()

            line.device = lambda data: silent(heard.append(data))
            wait_for(lambda: any(heard))
            daemon.send_signal(signal.SIGINT)
            assert "Traceback" not in daemon.communicate(timeout=20)[1]
