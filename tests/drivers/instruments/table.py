"""A lab table: a serial board, an analyser and generators, with one simulator behind them all."""

from contextlib import closing, contextmanager

import numpy as np

from beamloop.drivers import open_bench
from beamloop.model import beam_gains, load_config, weights_of
from beamloop.model.units import powers_to_mw
from beamloop.sim import SimBench
from beamloop.sim.emulators.scpi import Instruments
from beamloop.sim.emulators.serial import emulate_serial
from tests.support import config_data

PATIENT_S = 20


class Table:
    """`data` is the configuration that reaches it; `sim` and `generators` are the truth."""

    def __init__(self, sim, generators, data):
        self.sim, self.generators, self.data = sim, generators, data

    def config(self, **changes):
        return load_config(self.data | changes)

    def open(self):
        return closing(open_bench(self.config()))

    @property
    def powers_dbm(self):
        return [generator.power_dbm for generator in self.generators]

    def arriving_mw(self):
        weights = weights_of(self.sim.states, self.sim.applied.codes)
        return beam_gains(self.sim.channels, weights) * powers_to_mw(self.powers_dbm)

    def pilots_mw(self, probes):
        """What each user gives through each probe at 20 dBm."""
        weights = weights_of(self.sim.states, probes)
        return 100 * np.abs(weights @ self.sim.channels.conj().T) ** 2


def sections_for(users, resources):
    """The settings that reach an analyser at the first resource, and generators at the others."""
    analyser, *outputs = ({"resource": name, "timeout_s": PATIENT_S} for name in resources)
    generators = [o | {"user": user["name"]} for user, o in zip(users, outputs, strict=True)]
    return {"receiver": {"type": "scpi", **analyser}, "transmitters": {"generators": generators}}


@contextmanager
def laid_table(**changes):
    data = config_data(**changes)
    sim = SimBench(load_config(data))
    with (
        closing(Instruments(sim, [0] * (1 + len(data["users"])))) as instruments,
        emulate_serial(sim, shifters_only=True, lock=instruments.lock) as board,
    ):
        sections = sections_for(data["users"], instruments.resources)
        driver = {"type": "serial", "port": board.port, "timeout_s": PATIENT_S}
        data.pop("sim", None)
        yield Table(sim, instruments.generators, data | sections | {"driver": driver})
