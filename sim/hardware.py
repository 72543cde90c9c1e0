"""The simulated array's flaws."""

import numpy as np

from ..model.arrays import Complexes
from .settings import FlawSettings


def flawed_states(nominal: Complexes, flaws: FlawSettings, rng: np.random.Generator) -> Complexes:
    """The (N, Q) table that the array really has. Each bit adds its error when it is set."""
    elements, count = nominal.shape
    codes = np.arange(count)
    bits = (codes[:, None] >> np.arange((count - 1).bit_length())) & 1
    per_bit = (elements, bits.shape[1])
    phase_deg = rng.uniform(-1, 1, (elements, 1)) * flaws.phase_offset_deg
    phase_deg = phase_deg + rng.standard_normal(per_bit) @ bits.T * flaws.bit_phase_deg
    gain_db = rng.standard_normal((elements, 1)) * flaws.gain_spread_db
    gain_db = gain_db + rng.standard_normal(per_bit) @ bits.T * flaws.bit_gain_db
    states: Complexes = nominal * 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    for fault in flaws.stuck_bits:
        reached = codes & ~(1 << fault.bit) | fault.value << fault.bit
        states[fault.element] = states[fault.element, np.minimum(reached, count - 1)]
    states[list(flaws.stuck)] = states[list(flaws.stuck), :1]
    states[list(flaws.dead)] = 0
    return states


def coupled(channels: Complexes, coupling_db: float | None) -> Complexes:
    """(K, N) channels after each element has picked up some of its two neighbours' signals."""
    if coupling_db is None:
        return channels
    leaked = np.zeros_like(channels)
    leaked[:, 1:] += channels[:, :-1]
    leaked[:, :-1] += channels[:, 1:]
    return np.asarray(channels + 1j * 10 ** (coupling_db / 20) * leaked)
