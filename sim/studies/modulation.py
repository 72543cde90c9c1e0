"""Gray-mapped square QAM of unit average power."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...model.arrays import Complexes, Floats, Ints
from ...model.errors import InputError

_BITS_PER_AXIS = {"qpsk": 1, "16qam": 2, "64qam": 3, "256qam": 4}


@dataclass(frozen=True)
class Modulation:
    """A symbol's label holds its bits: the upper half picks I, and the lower half Q."""

    name: str
    bits_per_axis: int

    @classmethod
    def named(cls, name: str) -> Self:
        plain = "".join(name.lower().replace("-", " ").split())
        if plain not in _BITS_PER_AXIS:
            raise InputError(f"modulation is {name}; it must be {', '.join(_BITS_PER_AXIS)}")
        return cls(plain, _BITS_PER_AXIS[plain])

    @property
    def bits(self) -> int:
        return 2 * self.bits_per_axis

    def modulate(self, labels: Ints) -> Complexes:
        levels = 2**self.bits_per_axis
        amplitudes = np.empty(levels)
        amplitudes[_gray(np.arange(levels))] = (2 * np.arange(levels) - levels + 1) * self._unit
        return np.asarray(amplitudes[labels // levels] + 1j * amplitudes[labels % levels])

    def decide(self, samples: Complexes) -> Ints:
        """The labels of the nearest symbols."""
        return self._slice(samples.real) << self.bits_per_axis | self._slice(samples.imag)

    @property
    def _unit(self) -> float:
        """Half the distance between neighbours."""
        return float(np.sqrt(1.5 / (2**self.bits - 1)))

    def _slice(self, values: Floats) -> Ints:
        top = 2**self.bits_per_axis - 1
        return _gray(np.rint((values / self._unit + top) / 2).clip(0, top).astype(np.int64))


def _gray(levels: Ints) -> Ints:
    return levels ^ (levels >> 1)
