"""A survey: enough random probes to place every user from nothing."""

from dataclasses import dataclass, replace

import numpy as np

from ...drivers.bench import Measurement
from ...model.arrays import Complexes, Ints
from ..knowledge import Measure
from .acquisition import Fit, acquire, refit
from .bits import refined_table
from .probes import Sweep, portions

REPEATS = 24  # probes read twice, where the bench does not state its noise


@dataclass(frozen=True, eq=False)
class Findings:
    """Each user's fit, if it has one, and its mean power in mW; the table that the fits rest on."""

    fits: list[Fit | None]
    levels: list[float]
    noise: float
    states: Complexes


class Survey:
    """It keeps what it has read, so it carries on after a measure that failed."""

    def __init__(self, codes: Ints, max_probes: int, stated_noise: float | None) -> None:
        self._codes = np.concatenate([codes[:REPEATS], codes]) if stated_noise is None else codes
        self._portions = portions(self._codes, max_probes)
        self._stated_noise = stated_noise
        self._measurements: list[Measurement] = []

    def read(self, measure: Measure) -> None:
        for portion in self._portions[len(self._measurements) :]:
            self._measurements.append(measure(portion))

    def findings(self, states: Complexes, learn_bits: bool, rng: np.random.Generator) -> Findings:
        sweep = Sweep.of(states, self._codes, self._measurements)
        noise = _repeat_noise(sweep.values) if self._stated_noise is None else self._stated_noise
        everyone = [sweep.readings(user) for user in range(sweep.values.shape[1])]
        fits = [acquire(readings, noise, rng) for readings in everyone]
        findings = Findings(fits, [readings.level for readings in everyone], noise, states)
        heard = [
            (self._codes[np.isfinite(values)], readings, fit)
            for values, readings, fit in zip(sweep.values.T, everyone, fits, strict=True)
            if fit is not None
        ]
        if not (learn_bits and heard and (refined := refined_table(states, heard))):
            return findings
        states, optimism = refined
        sweep = Sweep.of(states, self._codes, self._measurements)
        fits = [
            None if fit is None else refit(sweep.readings(user), fit, optimism)
            for user, fit in enumerate(fits)
        ]
        return replace(findings, fits=fits, states=states)


def _repeat_noise(values: Complexes) -> float:
    """A reading's noise power. `values` (P, K) begin with the repeated probes."""
    gaps = np.abs(values[:REPEATS]) - np.abs(values[REPEATS : 2 * REPEATS])
    variances = [float(np.mean(kept**2)) for gap in gaps.T if len(kept := gap[np.isfinite(gap)])]
    return float(np.mean(variances)) if variances else 0.0
