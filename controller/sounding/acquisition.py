"""A first estimate of one user's response, from random probes and no prior."""

from dataclasses import dataclass

import numpy as np

from ...model.arrays import Complexes, Floats
from .readings import Readings, energy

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
    if count < 2 * elements + 4 or not audible(readings, noise):
        return None
    gram = readings.weights.conj().T @ readings.weights
    # The ridge settles what no probe can show, such as an element that the table says is dead.
    ridge = 1e-6 * np.trace(gram).real / elements
    if ridge == 0:
        return None
    inverse = np.linalg.inv(gram + ridge * np.eye(elements))
    solver = inverse @ readings.weights.conj().T
    fits = []
    for attempt in range(STARTS):
        mirrored = readings.groups is not None and attempt % 2 == 1
        seen = readings.mirrored() if mirrored else readings
        start = rng.standard_normal(2 * elements).view(complex)
        response, misfit = _refine(
            seen, solver, _spectral(seen, solver, start) if attempt < 2 else start
        )
        fits.append((misfit, mirrored, response))
        if misfit < noise + USUAL_MISMATCH * readings.level:
            break
    misfit, mirrored, response = min(fits, key=lambda fit: fit[0])
    return _assess(readings.mirrored() if mirrored else readings, response, misfit, noise, mirrored)


def audible(readings: Readings, noise: float) -> bool:
    """Whether the mean power stands clear of what noise alone gives."""
    return readings.level > noise * (1 + 4 / np.sqrt(max(len(readings), 1)))


def repeat_noise(first: Complexes, second: Complexes) -> float | None:
    """A reading's noise power, from (P, K) readings of the same probes taken twice."""
    gaps = np.abs(first) - np.abs(second)
    variances = [float(np.mean(kept**2)) for gap in gaps.T if len(kept := gap[np.isfinite(gap)])]
    return float(np.mean(variances)) if variances else None


def _spectral(readings: Readings, solver: Complexes, response: Complexes) -> Complexes:
    """Power iteration towards the response that the strong readings lean to."""
    values = readings.values
    tempered = values / (readings.shared(values * values.conj()).real + readings.level)
    for _ in range(SPECTRAL_STEPS):
        overlaps = readings.shared(values.conj() * (readings.weights @ response))
        response = solver @ (tempered * overlaps)
        response /= np.abs(response).max()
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
) -> Fit | None:
    """Split the misfit into noise and mismatch, and find the covariance that follows."""
    count, elements = readings.weights.shape
    rows, _, freedom = readings.equations(response, blur=0)
    spare = freedom - (2 * elements - 1)
    # With few equations to spare the misfit may be small by luck.
    blur = 2 * count * misfit / spare * (1 + np.sqrt(2 / spare))
    if readings.groups is None:
        # Amplitudes can be fitted to noise as well, which swells the response.
        response = response * np.sqrt(1 - noise / readings.level)
    power = energy(response) / elements
    if power == 0:
        return None
    mismatch = max((blur - noise) / power, LEAST_MISMATCH)
    blur = noise + mismatch * power
    rows = readings.equations(response, blur).rows
    gauge = (1j * response).view(float)
    information = rows.T @ rows * (2 / blur) + np.outer(gauge, gauge) / (blur * power)
    covariance = np.linalg.inv(information + np.eye(2 * elements) * (2 / power))
    return Fit(response, covariance, noise, mismatch, mirrored)
