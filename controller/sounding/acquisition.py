"""A first estimate of one user's response, from random probes and no prior."""

from dataclasses import dataclass

import numpy as np

from ...model.arrays import Complexes, Floats
from .readings import TINY, Readings, energy

SPECTRAL_STEPS = 25
MAX_STEPS = 200
STARTS = 4
# Mismatch is the power by which the array departs from its table, over a reading's mean power.
LEAST_MISMATCH = 1e-4
USUAL_MISMATCH = 0.05  # more than this may be a false minimum, so it is worth another start


@dataclass(frozen=True, eq=False)
class Fit:
    """`response` is (N,) and `covariance` (2N, 2N). `noise` is a reading's, in mW."""

    response: Complexes
    covariance: Floats
    noise: float
    mismatch: float
    mirrored: bool


def acquire(readings: Readings, noise: float, rng: np.random.Generator) -> Fit | None:
    """The least-squares response, or None if the readings are too few or are only noise."""
    count, elements = readings.weights.shape
    if count < 2 * elements + 4 or not readings.weights.any():
        return None
    if readings.level <= noise * (1 + 4 / np.sqrt(count)):
        return None
    solver, trials = _solver(readings.weights), []
    for attempt in range(STARTS):
        # On many parts the phase falls as the code rises, which conjugates every reading.
        mirrored = readings.groups is not None and attempt % 2 == 1
        seen = readings.mirrored() if mirrored else readings
        start = rng.standard_normal(2 * elements).view(complex)
        if attempt < 2:
            start = _spectral(seen, solver, start)
        response, misfit = _refine(seen, solver, start)
        trials.append((misfit, mirrored, seen, response))
        if misfit < noise / 2 + USUAL_MISMATCH * readings.level:
            break
    misfit, mirrored, seen, response = min(trials, key=lambda trial: trial[0])
    return _assess(seen, response, misfit, noise, mirrored)


def refit(readings: Readings, fit: Fit, optimism: float) -> Fit:
    """`fit` again on a table tuned to these readings, whose misfit is `optimism` times too low."""
    seen = readings.mirrored() if fit.mirrored else readings
    response, misfit = _refine(seen, _solver(seen.weights), fit.response)
    return _assess(seen, response, misfit * optimism, fit.noise, fit.mirrored)


def _solver(weights: Complexes) -> Complexes:
    """The (N, P) pseudo-inverse. Its ridge settles an element that the table says is dead."""
    gram = weights.conj().T @ weights
    gram.flat[:: len(gram) + 1] += 1e-6 * gram.trace().real / len(gram)
    return np.asarray(np.linalg.inv(gram) @ weights.conj().T)


def _spectral(readings: Readings, solver: Complexes, response: Complexes) -> Complexes:
    """Power iteration towards the response that the strong readings lean to."""
    values = readings.values
    tempered = values / (readings.shared(values * values.conj()).real + readings.level)
    for _ in range(SPECTRAL_STEPS):
        overlaps = readings.shared(values.conj() * (readings.weights @ response))
        response = solver @ (tempered * overlaps)
        response /= np.abs(response).max() + TINY
    return response


def _refine(readings: Readings, solver: Complexes, response: Complexes) -> tuple[Complexes, float]:
    """Fit the phases and the response in turn. Returns it, and the mean squared misfit."""
    misfit, predicted = np.inf, readings.weights @ response
    for _ in range(MAX_STEPS):
        aligned = readings.aligned(predicted)
        response = solver @ aligned
        predicted = readings.weights @ response
        before, misfit = misfit, energy(aligned - predicted) / len(readings)
        if misfit > before * (1 - 1e-4) or misfit < 1e-3 * LEAST_MISMATCH * readings.level:
            break
    return response, misfit


def _assess(
    readings: Readings, response: Complexes, misfit: float, noise: float, mirrored: bool
) -> Fit:
    """Split the misfit into noise and mismatch, and find the covariance that follows."""
    count, elements = readings.weights.shape
    rows, _, freedom = readings.equations(response, blur=0)
    spare = freedom - (2 * elements - 1)
    # With few equations to spare the misfit may be small by luck.
    blur = 2 * count * misfit / spare * (1 + np.sqrt(2 / spare))
    if readings.groups is None:
        # Amplitudes can be fitted to noise as well, which swells the response.
        response = response * np.sqrt(1 - noise / readings.level)
    power = energy(response) / elements + TINY
    mismatch = max((blur - noise) / power, LEAST_MISMATCH)
    blur = noise + mismatch * power
    rows = readings.equations(response, blur).rows
    gauge = (1j * response).view(float)
    information = rows.T @ rows * (2 / blur) + np.outer(gauge, gauge) / (blur * power)
    covariance = np.linalg.inv(information + np.eye(2 * elements) * (2 / power))
    return Fit(response, covariance, noise, mismatch, mirrored)
