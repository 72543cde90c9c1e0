"""The rotating-element electric-field vector method (REV), the classic baseline.

One element at a time turns through its codes while the others hold a beam at the source. The
power follows a cosine, whose depth and position give that element's amplitude and phase.
"""

import numpy as np

from ...model.arrays import Complexes, Ints
from ...model.states import even_states
from .observations import Observations, phasors


def rev_probes(base: Ints, count: int, probes: int) -> Ints:
    """(P, N) codes in which probe p turns element p mod N, evenly round the circle."""
    elements = len(base)
    steps = probes // elements
    turn, element = np.divmod(np.arange(steps * elements), elements)
    codes = np.tile(base, (len(turn), 1))
    codes[np.arange(len(turn)), element] = (base[element] + turn * count // steps) % count
    return codes


def rev_table(seen: Observations, base: Ints) -> tuple[Complexes, complex]:
    """The (N, Q) response of perfect rising shifters with the offsets that the powers show.

    With it comes what that table's own sum lacks of the held beam's field.
    """
    perfect = even_states(1, seen.states)[0]
    turned = seen.codes != base
    powers = np.abs(seen.values) ** 2
    fields = []  # an element's, and the whole beam's
    for element, code in enumerate(base):
        mine = turned[:, element] | ~turned.any(axis=1)
        turns = perfect[seen.codes[mine, element] - code]
        design = np.column_stack([np.ones(len(turns)), 2 * turns.real, -2 * turns.imag])
        level, *swing = np.linalg.lstsq(design, powers[mine])[0]
        fields.append(_field(level, complex(*swing)))
    own, whole = np.array(fields).T
    return np.outer(own / perfect[base], perfect), complex(np.median(whole.real) - own.sum())


def _field(level: float, swing: complex) -> tuple[complex, complex]:
    """An element's field e and the beam's, as real, from |r + e·t|² = level + 2·Re(swing·t)."""
    # Of the two solutions, the one in which the rest of the array, r, is the stronger.
    rest = np.sqrt(max(level + np.sqrt(max(level**2 - 4 * abs(swing) ** 2, 0)), 1e-30) / 2)
    field = swing / rest
    return complex(field / phasors(np.asarray(rest + field))), abs(rest + field)
