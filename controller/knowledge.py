"""What the loop knows about the channels: given outright, or learnt by sounding."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from ..drivers.bench import Measurement
from ..model.arrays import Complexes, Floats, Ints
from ..model.geometry import beam_gains
from ..model.units import from_db

Measure: TypeAlias = Callable[[Ints], Measurement]


class Knowledge(Protocol):
    """Its behaviour depends only on its seed and the readings, so a record can be replayed."""

    @property
    def channels(self) -> Complexes:
        """The best estimate, (K, N), each user's up to a phase."""

    def sound(self, measure: Measure) -> None:
        """Spend as many probes as this cycle calls for, and update the estimate."""

    def gain_bounds(self, weights: Complexes) -> tuple[Floats, Floats]:
        """The lowest and highest |hᴴw|² to reckon with, each (K,)."""

    def verified(self, codes: Ints, measurement: Measurement) -> None:
        """Take in the one probe of the beam that was just applied."""


class KnownChannels:
    """Channels from the configuration or from the lab's own estimator, good to ±`margin_db`."""

    def __init__(self, channels: Complexes, margin_db: float) -> None:
        self.channels = channels
        self._margin = float(from_db(margin_db))

    def sound(self, measure: Measure) -> None:
        """Nothing to learn."""

    def gain_bounds(self, weights: Complexes) -> tuple[Floats, Floats]:
        gains = beam_gains(self.channels, weights)
        return gains / self._margin, gains * self._margin

    def verified(self, codes: Ints, measurement: Measurement) -> None:
        """Nothing to learn."""
