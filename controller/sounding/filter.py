"""An extended Kalman filter on one user's response, which learns how fast that changes."""

import numpy as np

from ...model.arrays import Complexes, Floats
from .acquisition import Fit
from .readings import TINY, Readings, energy, unit

# A cycle's change has four parts: anything at all, the gain, the bearing, and more or less of the
# recent trend. The bearing's is a phase ramp, whatever the elements' own offsets are. Each part's
# pace is its energy over the response's.
FIRST_PACES = np.array([1e-2, 2e-3, 1e-2, 2e-3, 2e-3])
LEAST_PACES = np.array([2e-5, 2e-5, 2e-5, 1e-6, 1e-6])
JUMP = np.array([0.3, 1.0, 0.1, 0.0, 0.0])  # what a surprise is made of: mostly a blockage's loss
LEARNING = 0.1
ISO_LEARNING = 0.01
TREND = 1.0
MOMENTUM = 0.7


class Filter:
    """`response` (N,) and its covariance (2N, 2N) describe the present cycle."""

    def __init__(self, fit: Fit, before: "Filter | None") -> None:
        """What `before` had learnt of the scene's pace carries over."""
        self.response, self._covariance = fit.response, fit.covariance
        self._noise, self.mismatch, self._mirrored = fit.noise, fit.mismatch, fit.mirrored
        self._paces = FIRST_PACES if before is None else before._paces
        elements = len(fit.response)
        self._ramp = 1j * (np.arange(elements) - (elements - 1) / 2)
        self._trend = np.zeros(elements, dtype=complex)
        self._last, self._equations = self.response, 0
        self._directions = self._find_directions()

    @property
    def error(self) -> float:
        """The energy of the expected error, over the response's."""
        return float(self._covariance.trace()) / (energy(self.response) + TINY)

    def variance(self, weights: Complexes) -> float:
        """Of the amplitude that arrives through `weights` (N,)."""
        reading = complex(weights @ self.response)
        row = (weights.conj() * (reading / abs(reading) if reading else 1)).view(float)
        return max(float(row @ self._covariance @ row), 0) + self._mismatch_mw / 2

    def doubts(self, draws: Floats) -> Complexes:
        """Random errors (P, N) from normal `draws` (P, 2N), leaning to the least known ones."""
        return np.asarray((draws @ self._covariance).view(complex))

    def update(self, readings: Readings) -> None:
        """Take in readings. If they are a surprise, first admit to knowing that much less."""
        if self._mirrored:
            readings = readings.mirrored()
        blur = self._noise + self._mismatch_mw
        unknown = float(self._covariance.trace()) / len(self.response)
        rows, residuals, freedom = readings.equations(self.response, blur + unknown)
        if readings.groups is None:
            blur += unknown * NONLINEAR
        cross = rows @ self._covariance
        spread = cross @ rows.T
        spread.flat[:: len(rows) + 1] += blur / 2
        inverse = np.linalg.inv(spread)
        scores = inverse @ residuals
        self._learn(rows, inverse, scores, freedom)
        if residuals @ scores > freedom + 5 * np.sqrt(2 * freedom) + 8:
            self._admit_jump(rows, residuals, spread, freedom)
            cross = rows @ self._covariance
            spread = cross @ rows.T
            spread.flat[:: len(rows) + 1] += blur / 2
            inverse = np.linalg.inv(spread)
            scores = inverse @ residuals
        self.response = self.response + (scores @ cross).view(complex)
        self._covariance -= cross.T @ (inverse @ cross)
        self._equations += freedom

    def advance(self) -> None:
        """Look one cycle ahead, to when the next decision is in force."""
        # The trend is averaged over about as many cycles as it takes to see the whole response.
        share = min(TREND * self._equations / len(self._covariance), 0.5)
        self._trend += share * (self.response - self._last - self._trend)
        self._last, self._equations = self.response, 0
        size = energy(self.response)
        moved = self.response + MOMENTUM * self._trend
        self.response = moved * np.sqrt(size / (energy(moved) + TINY))
        self._directions = self._find_directions()
        # The common phase is neither known nor needed; left alone, its variance would only grow.
        gauge = (1j * self._directions[0].view(complex)).view(float)
        pull = self._covariance @ gauge
        pull -= gauge * (gauge @ pull / 2)
        self._covariance -= np.array([gauge, pull]).T @ np.array([pull, gauge])
        self._widen(self._paces)
        self._covariance = (self._covariance + self._covariance.T) / 2

    @property
    def _mismatch_mw(self) -> float:
        return self.mismatch * energy(self.response) / len(self.response) + TINY

    def _find_directions(self) -> Floats:
        """Unit rows (4, 2N) for the parts of a change that have a direction."""
        rows = np.array(
            [self.response, self._ramp * self.response, self._trend, 1j * self._trend]
        ).view(float)
        return np.asarray(rows / (np.sqrt((rows * rows).sum(axis=1, keepdims=True)) + TINY))

    def _widen(self, paces: Floats) -> None:
        variances = paces * energy(self.response)
        self._covariance += (self._directions.T * variances[1:]) @ self._directions
        size = len(self._covariance)
        self._covariance.flat[:: size + 1] += variances[0] / size

    def _learn(self, rows: Floats, inverse: Floats, scores: Floats, freedom: int) -> None:
        """Move each pace the way that makes these readings likelier."""
        effects = rows @ self._directions.T
        found = np.append(energy(scores @ rows), (scores @ effects) ** 2)
        due = np.append(
            np.vdot(inverse, rows @ rows.T), ((inverse @ effects) * effects).sum(axis=0)
        )
        rates = np.full(len(due), LEARNING)
        rates[0] = min(ISO_LEARNING * freedom, 0.3)
        steps = np.minimum(1 + rates * (found / (due + TINY) - 1), 2)
        self._paces = np.clip(self._paces * steps, LEAST_PACES, 1)

    def _admit_jump(self, rows: Floats, residuals: Floats, spread: Floats, freedom: int) -> None:
        """Widen the covariance until the readings are ordinary."""
        effects = rows @ self._directions.T
        shape = (effects * JUMP[1:]) @ effects.T + rows @ rows.T * (JUMP[0] / rows.shape[1])
        shape *= energy(self.response)
        for size in np.geomspace(1e-4, 10, 11):
            if residuals @ np.linalg.solve(spread + size * shape, residuals) < freedom:
                break
        self._widen(size * JUMP)


NONLINEAR = 0.1
