"""The suite that every driver must pass, on both kinds of framed board and on each profile."""

from contextlib import contextmanager

import pytest

from beamloop.drivers.conformance import Conformance
from beamloop.sim import SimBench
from beamloop.sim.emulators.serial_board import FramedBoard
from beamloop.sim.emulators.serial_port import VirtualPort
from tests.drivers.serial.boards import Pcab, Recorder, Ris
from tests.drivers.serial.support import PATIENT_S
from tests.support import make_config

# The device, its elements and bits, and the driver's settings.
SHIFTERS = {
    "framed": (lambda: FramedBoard(SimBench(make_config()), shifters_only=True), 32, 6, {}),
    "opensource-ris": (Ris, 256, 1, {"board": "opensource-ris"}),
    "pcab": (Pcab, 15, 6, {"board": "pcab"}),
    "sanba": (Recorder, 12, 2, {"board": "sanba", "boot_s": 0}),
    "raw-bytes": (Recorder, 16, 8, {"board": "raw-bytes", "boot_s": 0}),
}


@contextmanager
def configured(make_device, elements, bits, options):
    with VirtualPort(make_device()) as far_end:
        driver = {"type": "serial", "port": far_end.port, "timeout_s": PATIENT_S} | options
        yield make_config(array={"elements": elements, "bits": bits}, driver=driver)


class TestWholeBench(Conformance):
    @pytest.fixture
    def config(self):
        with configured(lambda: FramedBoard(SimBench(make_config())), 32, 6, {}) as config:
            yield config


class TestShifters(Conformance):
    # These have no receiver. Left out, so that a reported skip always means a missing tool.
    test_a_measure_has_a_reading_for_each_probe_and_user = None
    test_readings_follow_their_own_probes = None

    @pytest.fixture(params=SHIFTERS)
    def config(self, request):
        with configured(*SHIFTERS[request.param]) as config:
            yield config
