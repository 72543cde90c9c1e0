"""The rotating-element electric-field vector method (REV), the classic baseline.

One element at a time turns through its codes while the others hold a beam at the source. The
power follows a cosine, whose depth and position give that element's amplitude and phase.
"""

import numpy as np

from ...model.arrays import Complexes, Ints
from ..file import even_states
from .observations import Observations, phasors


def rev_probes(base: Ints, count: int, probes: int) -> Ints:
    """(P, N) codes in which probe p turns element p mod N, evenly round the circle."""
    elements = len(base)
    steps = probes // elements
    turn, element = np.divmod(np.arange(steps * elements), elements)
    codes = np.tile(base, (len(turn), 1))
    codes[np.arange(len(turn)), element] = (base[element] + turn * count // steps) % count
    return codes


def rev_table(seen: Observations, base: Ints) -> Complexes:
    """The (N, Q) response of perfect rising shifters with the offsets that the powers show."""
    perfect = even_states(1, seen.states)[0]
    turned = seen.codes != base
    powers = np.abs(seen.values) ** 2
    fields = []
    for element, code in enumerate(base):
        own = turned[:, element] | ~turned.any(axis=1)
        turns = perfect[seen.codes[own, element] - code]
        design = np.column_stack([np.ones(len(turns)), 2 * turns.real, -2 * turns.imag])
        level, *swing = np.linalg.lstsq(design, powers[own])[0]
        fields.append(_field(level, complex(*swing)))
    return np.outer(np.array(fields) / perfect[base], perfect)


def _field(level: float, swing: complex) -> complex:
    """An element's field e against the whole beam, from |r + e·t|² = level + 2·Re(swing·t)."""
    # Of the two solutions, the one in which the rest of the array, r, is the stronger.
    rest = np.sqrt(max(level + np.sqrt(max(level**2 - 4 * abs(swing) ** 2, 0)), 1e-30) / 2)
    field = swing / rest
    return complex(field / phasors(np.asarray(rest + field)))
