"""What the loop knows about the channels: given outright, or learnt by sounding."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..drivers.bench import Measurement
from ..model.arrays import Complexes, Floats, Ints
from ..model.units import from_db

Measure: TypeAlias = Callable[[Ints], Measurement]


class Bounds(NamedTuple):
    """The lowest and highest |hᴴw|² to reckon with, each (K,)."""

    low: Floats
    high: Floats


class Verified(NamedTuple):
    """One probe of the applied beam and, for sounded channels, the bounds that it leaves."""

    measurement: Measurement
    bounds: Bounds | None


class Knowledge(ABC):
    """Its behaviour depends only on its seed and the readings, so a record can be replayed."""

    channels: Complexes  # the best estimate, (K, N), each up to a phase; replaced, never changed
    margin: float  # a fixed power ratio, on top of the spreads

    @abstractmethod
    def sound(self, measure: Measure) -> None:
        """Spend as many probes as this cycle calls for, and update the estimate."""

    @abstractmethod
    def spreads(self, weights: Complexes) -> list[float]:
        """How far each user's |hᴴw| may lie from the estimate's, at the accepted outage."""

    def verify(self, codes: Ints, measure: Measure) -> Verified:
        """Probe the beam that was just applied."""
        return Verified(measure(codes[None]), None)

    def table(self, states: Complexes) -> Complexes:
        """The (N, Q) table that `channels` go with: `states`, unless a truer one was learnt."""
        return states

    def gain_bounds(self, weights: Complexes) -> Bounds:
        signals = self.channels.dot(weights.conj()).tolist()
        low, high = [], []
        for signal, spread in zip(signals, self.spreads(weights), strict=True):
            low.append(max(abs(signal) - spread, 0) ** 2 / self.margin)
            high.append((abs(signal) + spread) ** 2 * self.margin)
        return Bounds(np.array(low), np.array(high))


class KnownChannels(Knowledge):
    """Channels from the configuration or from the lab's own estimator, good to ±`margin_db`."""

    def __init__(self, channels: Complexes, margin_db: float) -> None:
        self.channels = channels
        self.margin = float(from_db(margin_db))

    def sound(self, measure: Measure) -> None:
        """Nothing to learn."""

    def spreads(self, weights: Complexes) -> list[float]:
        return [0.0] * len(self.channels)
