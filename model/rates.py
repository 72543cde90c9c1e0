"""Rates under successive interference cancellation (SIC)."""

from collections.abc import Sequence

import numpy as np

from .arrays import Floats, Ints

# A rate this close below its minimum counts as meeting it: rounding error, not a margin.
RATE_TOLERANCE = 1e-9


def sic_rates(
    snrs: Floats, order: Sequence[int] | Ints, interference: Floats | None = None
) -> Floats:
    """Each user's rate in bit/s/Hz, shape (K,), from its received power over the noise.

    `order` lists the users, first decoded first; each suffers those decoded after it.
    `interference` gives other SNRs for users as interferers, for worst-case rates.
    """
    disturbing = snrs if interference is None else interference
    sinrs = np.empty(len(snrs))
    floor = 1.0
    for user in reversed(order):
        sinrs[user] = snrs[user] / floor
        floor += disturbing[user]
    return np.asarray(np.log1p(sinrs) / np.log(2))


def shortfalls(rates: Floats, min_rates: Floats) -> Floats:
    """How far each rate lies below its minimum; 0 where the minimum is met."""
    gaps = min_rates - rates
    return np.where(gaps <= RATE_TOLERANCE, 0.0, gaps)
