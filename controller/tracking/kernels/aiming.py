"""Probes that tell the filters the most."""

import math

from ....model.arrays import Ints
from ...compiled.jit import bare_entry, inlined
from .bank import NOW, PHASES, TINY, WAVES, bank_in
from .model import extent, power, slopes
from .vectors import combine, fill

REFERENCE = 0.4  # the known beam's amplitude in a probe, over the doubt's
LEAST_NEED = 0.05  # of the neediest user's, for a probe to be aimed for another


@bare_entry
def aim(buffer: Ints, most: float, first: int, codes: Ints) -> None:
    """Fill `codes` (P, N) along what the filters know least. The neediest wants the `most`.

    Each starts as the next of N orthogonal beams, from `first` on, turned by the offsets.
    A share of the known beam is the reference that makes an amplitude tell an error's sign.
    """
    bank = bank_in(buffer)
    users, layout = bank.users, bank.layout
    drawn, wanted, doubt = bank.weights[0], bank.weights[1], bank.weights[2]
    elements, row, pull = layout.shape[1], bank.work[0, 0], bank.work[1, 0]
    for p in range(len(codes)):
        root, stride = 0, (first + p) % elements
        for n in range(elements):
            drawn[n] = bank.offsets[n] * bank.roots[root]
            root += stride - elements * (root + stride >= elements)
            wanted[n] = drawn[n].conjugate() * 1e-9
        for k in range(len(users)):
            user, shapes = users[k], bank.shapes[k, NOW]
            if not (user.active and user.wanted > LEAST_NEED * most):
                continue
            need = math.sqrt(user.wanted)
            start, dense, size = extent(user, elements)
            slopes(user, shapes, layout, drawn, 1 + 0j, row)
            fill(pull, user.loose_value, row, dense, size)
            combine(pull, row, bank.covariances[k, 0], dense, dense)
            for part in range(user.paths + 2):
                at, total = WAVES + 4 * part - 4, TINY
                for n in range(elements):
                    if part:
                        angle = (
                            pull[at + 1] + pull[at + 2] * layout[0, n] + pull[at + 3] * layout[1, n]
                        )
                        doubt[n] = shapes[part, n] * complex(pull[at], angle)
                    else:
                        doubt[n] = shapes[0, n] * complex(
                            pull[start + 2 * n], pull[start + 2 * n + 1]
                        )
                    total += power(doubt[n])
                share = bank.errors[k, part] / (user.forecast + TINY)
                if part:  # a wave's few numbers need only so many probes
                    share *= min(4 / len(codes), 1.0)
                scale = need * math.sqrt(max(share, 0.0) / total)
                known = need * REFERENCE / math.sqrt(user.energy) if part else 0.0
                for n in range(elements):
                    wanted[n] += doubt[n] * scale + shapes[part, n] * known
        for n in range(elements):
            codes[p, n] = int((1 - _turns(wanted[n])) * PHASES + 0.5) & (PHASES - 1)
        for n in range(elements):
            codes[p, n] = bank.dial[n, codes[p, n]]


@inlined
def _turns(value: complex) -> float:
    """Its phase to 1e-8, by the series for a quarter of the angle from the nearest diagonal."""
    x, y = abs(value.real), abs(value.imag)
    slant = (y - x) / (x + y + TINY)
    slant /= 1 + math.sqrt(1 + slant * slant)
    slant /= 1 + math.sqrt(1 + slant * slant)
    s = slant * slant
    quarter = slant * (1 + s * (-1 / 3 + s * (1 / 5 + s * (-1 / 7 + s * (1 / 9)))))
    turns = 1 / 8 + quarter * (4 / math.tau)
    return math.copysign(turns if value.real >= 0 else 0.5 - turns, value.imag)
