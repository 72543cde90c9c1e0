"""What a bench read through known probes, and one user's share of it made ready for a fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..model.arrays import Complexes, Floats, Ints
from ..model.units import from_db
from .fitting.observations import Observations

# One `measure`: (p, N) codes, and the (p, K) readings that came back.
Batch = tuple[Ints, Complexes | Floats]


@dataclass(frozen=True, eq=False)
class Readings:
    """`values` (P, K) are in √mW, amplitudes where the bench reads power, and NaN where lost."""

    users: tuple[str, ...]
    states: int
    noise_mw: float | None  # as the bench states it
    codes: Ints  # (P, N)
    values: Complexes
    groups: Ints  # (P,): readings with the same label share their unknown phase

    @classmethod
    def of(
        cls, batches: Sequence[Batch], users: tuple[str, ...], states: int, noise_dbm: float | None
    ) -> Self:
        codes, values = (np.concatenate(part) for part in zip(*batches, strict=True))
        if np.iscomplexobj(values):
            groups = np.repeat(np.arange(len(batches)), [len(batch[0]) for batch in batches])
        else:
            values, groups = np.sqrt(values).astype(complex), np.arange(len(values))
        noise_mw = None if noise_dbm is None else float(from_db(noise_dbm))
        return cls(users, states, noise_mw, codes, values, groups)

    def amplitudes(self, user: int) -> Floats:
        """The sizes of a user's readings that were not lost."""
        sizes = np.abs(self.values[:, user])
        return np.asarray(sizes[np.isfinite(sizes)])

    def level_mw(self, user: int) -> float:
        """A user's median power, which strays do not move; 0 if every reading was lost."""
        amplitudes = self.amplitudes(user)
        return float(np.median(amplitudes) ** 2) if len(amplitudes) else 0.0

    def unit(self, user: int) -> float:
        """The √mW that one element adds, roughly. Fits work in this unit at any real magnitude."""
        return float(np.sqrt(self.level_mw(user) / np.log(2) / self.codes.shape[1]))

    def observations(self, user: int) -> Observations:
        """A user's readings in `unit`s, without those that were lost or cannot be the array's."""
        values = self.values[:, user] / self.unit(user)
        # Several times what all elements give in phase. Such a stray would swamp its whole group.
        possible = np.abs(values) < 4 * self.codes.shape[1]
        return Observations(self.codes, values, self.groups, self.states).only(possible)
