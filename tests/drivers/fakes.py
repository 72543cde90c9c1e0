"""What the driver tests share: a driver that keeps what it is given, and plug-ins."""

from dataclasses import replace

import numpy as np

from beamloop.drivers import Description, Measurement
from beamloop.drivers.conformance import Conformance

CODES = np.arange(32)
FULL_POWER = [20, 20], [0, 1]


class Spy:
    """Keeps every request in `calls`. Set an attribute to replace a method."""

    def __init__(self, **changes):
        self.description = replace(
            Description(32, 64, ("near", "far"), "power", 8, True), **changes
        )
        self.calls = []

    @property
    def ops(self):
        return [call[0] for call in self.calls]

    def describe(self):
        return self.description

    def apply(self, codes, powers_dbm, order, hold_s=None):
        self.calls.append(("apply", np.asarray(codes).tolist(), list(powers_dbm), list(order)))
        return codes

    def measure(self, probes):
        self.calls.append(("measure", probes.tolist()))
        return Measurement(0.0, np.ones((len(probes), len(self.description.users))))

    def ping(self):
        self.calls.append(("ping",))

    def safe(self):
        self.calls.append(("safe",))

    def close(self):
        self.calls.append(("close",))


class ShiftersConformance(Conformance):
    """Without the tests of readings, so that a reported skip always means a missing tool."""

    test_a_measure_has_a_reading_for_each_probe_and_user = None
    test_readings_follow_their_own_probes = None


def raising(error):
    def call(*_):
        raise error

    return call


def install(drivers, folder, monkeypatch):
    """Put entry points, as {name: "module:function"}, where pip would."""
    metadata = folder / "lab_drivers-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-drivers\nVersion: 1.0\n")
    lines = [f"{name} = {target}" for name, target in drivers.items()]
    (metadata / "entry_points.txt").write_text("\n".join(["[beamloop.drivers]", *lines]))
    monkeypatch.syspath_prepend(folder)
