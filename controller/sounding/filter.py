"""An extended Kalman filter on one user's response, which learns how fast that changes."""

import math

import numpy as np

from ...model.arrays import Complexes, Floats
from . import kernels
from .acquisition import Fit
from .kernels import TINY
from .readings import Readings, energy

# A cycle's change has five parts: anything at all, the gain, the bearing, more or less of the
# recent trend, and a turn of that trend. The bearing's is a phase ramp, whatever the elements' own
# offsets are. Each part's pace is its energy over the response's.
FIRST_PACES = (1e-2, 2e-3, 1e-2, 2e-3, 2e-3)
LEAST_PACES = (2e-5, 2e-5, 2e-5, 1e-6, 1e-6)
JUMP = np.array([0.3, 1.0, 0.1, 0.0, 0.0])  # what a surprise is made of: mostly a blockage's loss
JUMP_SIZES = np.geomspace(1e-4, 10, 11)
LEARNING = 0.1  # of a direction's pace, in one update
EVEN_LEARNING = 0.01  # of the first pace, for each equation
MOMENTUM = 0.7  # the share of the trend that is expected to go on
CURVATURE = 0.1  # the share of an amplitude's doubt that its linearisation misses
BATCH = 32  # readings in one update, whose cost grows as the square


class Filter:
    """`response` (N,) describes the present cycle; see `kernels` for its covariance."""

    def __init__(self, fit: Fit, before: "Filter | None") -> None:
        """What `before` had learnt of the scene's pace carries over."""
        size = 2 * len(fit.response)
        self.response, self._noise, self.mismatch = fit.response, fit.noise, fit.mismatch
        self._mirrored = fit.mirrored
        self._paces: list[float] = list(FIRST_PACES if before is None else before._paces)
        self._matrix, self._parts = np.empty((0, 0)), np.zeros(len(FIRST_PACES))
        if fit.covariance is None:
            self._parts[0] = fit.error * energy(fit.response)
        else:
            self._matrix = fit.covariance
        self._trend = np.zeros(size)
        self._last, self._equations = self.response, 0
        self._directions = np.empty((len(FIRST_PACES) - 1, size))
        kernels.find_directions(self.response.view(float), self._trend, self._directions)
        self._sum_up()

    def amplitude(self, weights: Complexes) -> float:
        """What is expected to arrive through `weights` (N,)."""
        return abs(complex(weights @ self.response))

    def variance(self, weights: Complexes) -> float:
        """Of the amplitude that arrives through `weights` (N,)."""
        reading = complex(weights @ self.response)
        row = (weights.conj() * (reading / abs(reading) if reading else 1)).view(float)[None]
        return max(float(np.vdot(self.times_covariance(row), row)), 0) + self._mismatch_mw / 2

    def times_covariance(self, rows: Floats) -> Floats:
        """`rows` (M, 2N) times the covariance."""
        product = np.empty(rows.shape)
        kernels.multiply(rows, self._matrix, self._parts, self._directions, product)
        return product

    def update(self, readings: Readings) -> None:
        if self._mirrored:
            readings = readings.mirrored()
        if len(readings) <= BATCH:
            return self._update(readings)
        for batch in np.array_split(np.arange(len(readings)), math.ceil(len(readings) / BATCH)):
            self._update(readings[batch])
        return None

    def advance(self, blind: int) -> None:
        """Look one cycle ahead, to when the next decision is in force.

        After `blind` cycles without a reading, a steady drift has added up in amplitude.
        """
        # The trend is averaged over about as many cycles as it takes to see the whole response.
        share = min(self._equations / len(self._trend), 0.5)
        self._trend += share * ((self.response - self._last).view(float) - self._trend)
        self._last, self._equations = self.response, 0
        moved = self.response + MOMENTUM * self._trend.view(complex)
        self.response = moved * math.sqrt(self._energy / (energy(moved) + TINY))
        kernels.find_directions(self.response.view(float), self._trend, self._directions)
        # The common phase is neither known nor needed; left alone, its variance would only grow.
        gauge = (1j * self._directions[0].view(complex)).view(float)
        kernels.project_out(self._matrix, gauge, np.zeros(len(gauge)))
        self._parts += [pace * (1 + 2 * blind) * self._energy for pace in self._paces]
        self._sum_up()

    def _sum_up(self) -> None:
        """`error` is the energy of the expected error, over the response's."""
        self._energy = energy(self.response) + TINY
        self._mismatch_mw = self.mismatch * self._energy / len(self.response)
        self.error = (float(self._matrix.trace()) + sum(self._parts.tolist())) / self._energy

    def _update(self, readings: Readings) -> None:
        """If the readings are a surprise, first admit to knowing that much less."""
        blur = self._noise + self._mismatch_mw
        unknown = self.error * self._energy / len(self.response)
        rows, residuals, freedom = readings.equations(self.response, blur + unknown)
        if readings.groups is None:
            blur += CURVATURE * unknown
        misfit, cross, scores, found, due = self._weigh(rows, residuals, blur)
        self._learn(found, due, freedom)
        if misfit > freedom + 5 * math.sqrt(2 * freedom) + 8:
            before = self._parts
            for size in JUMP_SIZES:
                self._parts = before + size * self._energy * JUMP
                misfit, cross, scores, found, due = self._weigh(rows, residuals, blur)
                if misfit < freedom:
                    break
        self.response = self.response + (scores @ cross).view(complex)
        kernels.absorb(cross, self._matrix, self._parts, self._directions, due)
        self._equations += freedom
        self._sum_up()

    def _weigh(
        self, rows: Floats, residuals: Floats, blur: float
    ) -> tuple[float, Floats, Floats, Floats, Floats]:
        """The results of `kernels.whiten` and `kernels.weigh_parts`."""
        white, cross, scores = rows.copy(), self.times_covariance(rows), residuals.copy()
        misfit = kernels.whiten(rows, white, cross, scores, blur / 2)
        found, due = np.zeros(len(self._parts)), np.zeros(len(self._parts))
        kernels.weigh_parts(white, scores, self._directions, found, due)
        return misfit, cross, scores, found, due

    def _learn(self, found: Floats, due: Floats, freedom: int) -> None:
        """Move each pace the way that makes these readings likelier."""
        for part, (seen, expected) in enumerate(zip(found.tolist(), due.tolist(), strict=True)):
            rate = LEARNING if part else min(EVEN_LEARNING * freedom, 0.3)
            step = min(1 + rate * (seen / (expected + TINY) - 1), 2)
            self._paces[part] = min(max(self._paces[part] * step, LEAST_PACES[part]), 1)
