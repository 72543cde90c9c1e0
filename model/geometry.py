"""A uniform linear array: steering vectors, multipath channels and beam patterns."""

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Complexes, Floats


def omega_of(angle_deg: ArrayLike) -> Floats:
    """The sine of an angle measured from broadside."""
    return np.asarray(np.sin(np.radians(np.asarray(angle_deg, dtype=float))))


def steering(elements: int, omega: ArrayLike, spacing: float = 0.5) -> Complexes:
    """What each element sees of a plane wave: shape (*omega.shape, N)."""
    turns = spacing * np.multiply.outer(np.asarray(omega, dtype=float), np.arange(elements))
    return np.asarray(np.exp(2j * np.pi * turns))


def channel(elements: int, gains: ArrayLike, omegas: ArrayLike, spacing: float = 0.5) -> Complexes:
    """The sum over paths. `gains` and `omegas` are (..., L); the result is (..., N)."""
    paths = np.asarray(gains, dtype=complex)[..., None] * steering(elements, omegas, spacing)
    return np.asarray(paths.sum(axis=-2))


def beam_gains(channels: Complexes, weights: Complexes) -> Floats:
    """|hᴴw|² for channels (K, N) and weights (N,)."""
    return np.asarray(np.abs(channels.conj() @ weights) ** 2)


def beam_pattern(weights: Complexes, omegas: ArrayLike, spacing: float = 0.5) -> Floats:
    """Power gain towards each omega. A beam steered with ideal states peaks at N."""
    return beam_gains(steering(len(weights), omegas, spacing), weights)
