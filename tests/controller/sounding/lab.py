"""A bench written from the protocol alone, sharing no code with the simulator.

It works at real magnitudes, states no noise and has no clock. Its paths wander at random, where
the simulator's drift steadily.
"""

from types import SimpleNamespace

import numpy as np

from beamloop.controller import Controller
from beamloop.drivers import Description, Measurement
from beamloop.model import load_config

NOISE_DBM, POWER_DBM = -90, 20
UNIT = 10 ** ((NOISE_DBM - POWER_DBM + 20) / 20)  # the amplitude that gives 20 dB an element


class Lab:
    def __init__(self, seed=0, *, elements=16, bits=4, amplitudes=(1, 0.3), speed=1, **options):
        defaults = {"readings": "complex", "max_probes": 64, "power_control": True}
        defaults |= {"noise_db": -20, "moves_first": True, "table": None, "scatter": 0.2}
        self.options = SimpleNamespace(**defaults | options)
        self.rng = np.random.default_rng(seed)
        self.elements, self.bits, self.speed = elements, bits, speed
        self.amplitudes = np.array(amplitudes, dtype=float)
        self.lost = np.zeros(len(amplitudes))  # each user's chance of a NaN reading
        self.names = tuple(f"u{user}" for user in range(len(amplitudes)))
        self.table = self._flawed_table()
        self.rearrange()

    def _flawed_table(self):
        count = 2**self.bits
        table = self.options.table
        if table is None:
            table = np.exp(2j * np.pi * np.arange(count) / count)
        table = table * np.exp(2j * np.pi * self.rng.random((self.elements, 1)))
        for bit in range(self.bits):
            errors = self.rng.normal(0, 0.03, (self.elements, 1))
            errors = errors + 1j * self.rng.normal(0, 0.05, (self.elements, 1))
            table = table * np.exp(errors * (np.arange(table.shape[1]) >> bit & 1))
        if self.elements > 4:
            table[3] = 0
        return table

    def rearrange(self):
        shape = (len(self.names), 4)
        self.omegas = self.rng.uniform(-1, 1, shape)
        self.phases = self.rng.uniform(0, 2 * np.pi, shape)
        self.drifts = self.rng.choice([-1, 1], (2, *shape))

    def _move(self):
        steps = (self.drifts + self.rng.standard_normal(self.drifts.shape)) * 0.6 * self.speed
        self.omegas += 0.0005 * steps[0]
        self.phases += 0.02 * steps[1]

    def _arriving(self, codes):
        """√mW at full power, (..., K)."""
        places = np.arange(self.elements)
        waves = np.exp(1j * (self.phases[..., None] + np.pi * self.omegas[..., None] * places))
        sizes = np.array([1, *[self.options.scatter] * 3])
        channels = UNIT * self.amplitudes[:, None] * (sizes @ waves) / np.linalg.norm(sizes)
        weights = self.table[places, codes] / np.sqrt(self.elements)
        return weights @ channels.conj().T * 10 ** (POWER_DBM / 20)

    def describe(self):
        options = self.options
        return Description(
            self.elements,
            self.table.shape[1],
            self.names,
            options.readings,
            options.max_probes,
            options.power_control,
        )

    def apply(self, codes, powers_dbm, order, hold_s=None):
        if self.options.moves_first:
            self._move()
        shares = [0 if power is None else 10 ** ((power - POWER_DBM) / 10) for power in powers_dbm]
        powers = np.abs(self._arriving(codes)) ** 2 * (shares if self.options.power_control else 1)
        self.rates = np.zeros(len(order))
        for place, user in enumerate(order):
            floor = 10 ** (NOISE_DBM / 10) + powers[list(order[place + 1 :])].sum()
            self.rates[user] = np.log2(1 + powers[user] / floor)
        if not self.options.moves_first:
            self._move()
        return codes

    def measure(self, probes):
        assert 0 < len(probes) <= self.options.max_probes
        readings = self._arriving(probes) * np.exp(2j * np.pi * self.rng.random(len(self.names)))
        noise = self.rng.standard_normal((*readings.shape, 2)) @ [1, 1j] / np.sqrt(2)
        readings += noise * 10 ** ((NOISE_DBM + self.options.noise_db) / 20)
        readings[self.rng.random(readings.shape) < self.lost] = np.nan
        return Measurement(0.0, abs(readings) ** 2 if self.options.readings == "power" else readings)


class Run:
    """The loop on a Lab."""

    def __init__(self, lab, min_rate=2, array=None, **loop):
        users = [{"name": n, "max_power_dbm": POWER_DBM, "min_rate": min_rate} for n in lab.names]
        array = array or {"elements": lab.elements, "bits": lab.bits}
        self.config = load_config(
            {"array": array, "noise_dbm": NOISE_DBM, "users": users, "loop": loop}
        )
        self.lab, self.min_rate = lab, min_rate
        self.controller = Controller(self.config, lab)

    def cycles(self, count):
        """`met`, `claimed` and `on` are (cycles, K); `probes` and `sum_rates` are (cycles,)."""
        reports, rates = [], []
        for _ in range(count):
            reports.append(self.controller.step())
            rates.append(self.lab.rates)
        return SimpleNamespace(
            reports=reports,
            met=np.array(rates) >= self.min_rate - 1e-9,
            claimed=np.array([report.rates for report in reports]) >= self.min_rate - 1e-9,
            on=np.array([[p is not None for p in report.powers_dbm] for report in reports]),
            probes=np.array([report.probes for report in reports]),
            sum_rates=np.sum(rates, axis=1),
        )
