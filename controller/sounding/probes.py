"""Choosing probes, and reading them within the bench's limit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...drivers.bench import Measurement
from ...model.arrays import Complexes, Ints
from ...model.states import nearest_codes, weights_of
from .filter import Filter
from .readings import TINY, Readings

PHASES = 64
REFERENCE = 0.3  # the known beam's amplitude in a probe, over the doubt's
LARGEST_READING = 1e40  # beyond any configured power: a fault, and its square would soon overflow


class Prober:
    """Makes (P, N) codes for an (N, Q) table."""

    def __init__(self, states: Complexes, rng: np.random.Generator) -> None:
        self._rng, self._elements = rng, len(states)
        # Less its mean, a table that covers only part of a turn still varies as much as it can.
        varying = states - states.mean(axis=1, keepdims=True)
        turns = np.exp(2j * np.pi * (np.arange(PHASES) + 0.5) / PHASES - 1j * np.pi)
        self._codes = np.array(
            [nearest_codes(varying, np.full(len(states), turn)) for turn in turns]
        )

    def random(self, count: int) -> Ints:
        return self._at(self._rng.integers(PHASES, size=(count, self._elements)))

    def aimed(self, count: int, filters: Sequence[Filter]) -> Ints:
        """Probes along what each filter knows least, with a share of the beam that it does know.

        That share is the reference which makes an amplitude or an unlocked phase tell the sign.
        """
        wanted = np.zeros((count, self._elements), dtype=complex)
        for one in filters:
            doubts = one.doubts(self._rng.standard_normal((count, 2 * self._elements)))
            turns = np.exp(2j * np.pi * self._rng.random((count, 1)))
            wanted += doubts / (np.linalg.norm(doubts) / np.sqrt(count) + TINY)
            wanted += turns * one.response * (REFERENCE / (np.linalg.norm(one.response) + TINY))
        places = (np.pi - np.angle(wanted)) * (PHASES / (2 * np.pi))
        return self._at(places.astype(np.int64) % PHASES)

    def _at(self, phases: Ints) -> Ints:
        return np.asarray(self._codes[phases, np.arange(self._elements)])


def portions(codes: Ints, max_probes: int) -> list[Ints]:
    """`codes` (P, N) in as few measures as the bench allows, of equal size."""
    count = -(-len(codes) // max_probes)
    return [codes] if count == 1 else np.array_split(codes, count)


@dataclass(frozen=True, eq=False)
class Sweep:
    """Every user's readings `values` (P, K) of `weights` (P, N); see `Readings` for `groups`."""

    weights: Complexes
    values: Complexes
    groups: Ints | None

    @classmethod
    def of(cls, states: Complexes, codes: Ints, measurements: Sequence[Measurement]) -> Self:
        """Powers become amplitudes, and whatever is no reading becomes NaN."""
        raw = np.concatenate([measurement.readings for measurement in measurements])
        values = raw if np.iscomplexobj(raw) else np.sqrt(np.maximum(raw, 0))
        values = np.where(np.abs(raw) < LARGEST_READING, values, np.nan).astype(complex)
        sizes = [len(measurement.readings) for measurement in measurements]
        coherent = np.iscomplexobj(raw) and max(sizes) > 1
        groups = np.repeat(np.arange(len(sizes)), sizes) if coherent else None
        return cls(weights_of(states, codes), values, groups)

    def readings(self, user: int) -> Readings:
        return Readings.usable(self.weights, self.values[:, user], self.groups)
