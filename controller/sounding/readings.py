"""One user's readings, and how they bear on its response.

A response is the conjugate channel times the pilot's amplitude, so a probe reads `weights @
response`. The filter sees it as 2N real numbers, `response.view(float)`, and a complex vector `v`
viewed the same way is the row that takes Re(vᴴ response).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...model.arrays import Complexes, Floats, Ints

TINY = 1e-150  # keeps a division by an exact zero finite, at any real magnitude


class Equations(NamedTuple):
    """`rows` (M, 2N) times the response's error gives `residuals` (M,), but for the noise."""

    rows: Floats
    residuals: Floats
    freedom: int  # how many of the equations are independent


@dataclass(frozen=True, eq=False)
class Readings:
    """`values` (P,) were read through `weights` (P, N). Those of one group share a phase.

    `groups` (P,) never falls. It is None where only the amplitudes mean anything.
    """

    weights: Complexes
    values: Complexes
    groups: Ints | None

    @classmethod
    def usable(cls, weights: Complexes, values: Complexes, groups: Ints | None) -> Self:
        """The readings that were not lost."""
        kept = np.isfinite(values)
        if kept.all():
            return cls(weights, values, groups)
        return cls(weights[kept], values[kept], None if groups is None else groups[kept])

    def __len__(self) -> int:
        return len(self.values)

    @property
    def level(self) -> float:
        """The mean power."""
        return energy(self.values) / max(len(self), 1)

    def mirrored(self) -> "Readings":
        """As they would be if the array's phases ran the other way round."""
        return Readings(self.weights, self.values.conj(), self.groups)

    def shared(self, terms: Complexes) -> Complexes:
        """For each reading, the sum of `terms` (P, ...) over those that share its phase."""
        if self.groups is None:
            return terms
        if self.groups[0] == self.groups[-1]:
            return np.asarray(terms.sum(axis=0, keepdims=True))
        _, starts, places = np.unique(self.groups, return_index=True, return_inverse=True)
        return np.asarray(np.add.reduceat(terms, starts)[places])

    def aligned(self, predicted: Complexes) -> Complexes:
        """The values, each group turned to the phase that best fits `predicted` (P,)."""
        return np.asarray(self.values * unit(self.shared(predicted * self.values.conj())))

    def equations(self, response: Complexes, blur: float) -> Equations:
        """Linearised at `response`, with the unknown phases taken out.

        `blur` is the power by which a reading is expected to miss its prediction. It lifts the
        mean of an amplitude, and makes one that is predicted near zero say little.
        """
        predicted, conjugates = self.weights @ response, self.weights.conj()
        if self.groups is None:
            means = np.sqrt(np.abs(predicted) ** 2 + blur / 2) + TINY
            rows = conjugates * (predicted / means)[:, None]
            return Equations(rows.view(float), np.abs(self.values) - means, len(self))
        sizes = np.sqrt(self.shared(predicted * predicted.conj()).real) + TINY
        turning = (1j * predicted / sizes)[:, None]
        along = self.shared(turning * conjugates)
        rows = np.concatenate(
            [conjugates - turning.real * along, 1j * conjugates - turning.imag * along]
        )
        misses = self.aligned(predicted) - predicted
        phases = 1 + int(np.count_nonzero(self.groups[1:] != self.groups[:-1]))
        residuals = np.concatenate([misses.real, misses.imag])
        return Equations(rows.view(float), residuals, len(residuals) - phases)


def energy(vector: Complexes) -> float:
    return float(np.vdot(vector, vector).real)


def unit(values: Complexes) -> Complexes:
    """The phases alone; zero has phase 0."""
    return np.asarray(np.exp(1j * np.arctan2(values.imag, values.real)))
