"""Choosing probes."""

import numpy as np

from ...model.arrays import Ints
from ...model.states import nearest_codes
from .filters import Filters
from .kernels.aiming import aim
from .kernels.bank import PHASES


class Prober:
    """Makes (P, N) codes for the table of a bank of filters."""

    def __init__(self, filters: Filters, rng: np.random.Generator) -> None:
        self._buffer, self._bank, self._rng = filters.buffer, filters.bank, rng
        self._elements, self._drawn = len(filters.bank.table), 0
        self._round = int(rng.spawn(1)[0].integers(1 << 32))
        self.tune()

    def tune(self) -> None:
        """Find the code for each phase, as the table now stands."""
        # Less its mean, a table that covers only part of a turn still varies as much as it can.
        varying = self._bank.table - self._bank.table.mean(axis=1, keepdims=True)
        turns = np.exp(2j * np.pi * (np.arange(PHASES) + 0.25) / PHASES)
        self._bank.dial.T[:] = [nearest_codes(varying, np.full(self._elements, t)) for t in turns]

    def random(self, count: int) -> Ints:
        """Every code comes up, so that a survey can learn what each does."""
        states = self._bank.table.shape[1]
        if abs(self._bank.table.mean(axis=1)).max() * self._elements**0.5 < 0.05:
            return self._rng.integers(states, size=(count, self._elements))
        phases = self._rng.integers(PHASES, size=(count, self._elements))
        return np.asarray(self._bank.dial[np.arange(self._elements), phases])

    def aimed(self, count: int, wanted: float) -> Ints:
        """The probes that tell the filters most, whose neediest has `wanted` equations.

        Each round of N has new random offsets, which spread a path evenly over its probes.
        """
        if self._drawn >= self._elements:
            self._round, self._drawn = self._round + 1, 0
        codes = np.empty((count, self._elements), np.int64)
        aim(self._buffer, wanted, self._round, self._drawn, codes)
        self._drawn += count
        return codes
