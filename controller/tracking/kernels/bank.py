"""Every user's Kalman filter, in arrays that are kept from cycle to cycle.

A response is the conjugate channel times the pilot's amplitude, so a probe reads `weights @
response`. It is a sum of waves. Each has a log gain, a phase and a bearing on two axes, in units
that turn the elements by one radian RMS. Wave 0, the carrier, multiplies a remainder of N free
complex numbers; the others are paths. So a user without paths is one whose remainder is everything,
and the carrier still moves it across the array as a whole.

The state is a measure's phase, its turn from probe to probe, the waves, and then the remainder.
Each entry has a rate of change. Time is counted in cycles.
"""

from typing import Any, NamedTuple

import numpy as np

from ....model.arrays import Complexes, Floats, Ints
from ...compiled.bundle import unbundler

TINY = 1e-150  # keeps a division by an exact zero finite, at any real magnitude
MOST_PATHS = 5
PARTS = MOST_PATHS + 2  # the remainder, the carrier and the paths
PHASES = 64  # that a probe may ask of an element

MEASURE_PHASE, OFFSET, WAVES = 0, 1, 4  # places in the state; each part starts on a whole lane
BATCH = 16  # readings in one update, whose cost grows as the square
NOW, START, MIDDLE, END = 0, 1, 2, 3  # instants; the last three are those of the next hold
# The paces are what a filter learns of its own errors. A reading's are a blur in proportion to the
# mean level, and errors of its own size and phase. Then each part has a walk and an acceleration.
BLUR, SIZE_ERROR, PHASE_ERROR, MOTIONS = 0, 1, 2, 3
PACES = MOTIONS + 2 * PARTS
VALUE, SLOPE, CURVATURE, USUAL_CURVATURE = 0, 1, 2, 3  # of each pace, and of its likelihood

# What is noted of each equation. From OWN on are its three kinds of error, as in the paces.
MISS, VARIANCE, SCORE, SCALE, SURPRISE, PROBE, OWN = range(7)

_WHOLE = (
    "active",  # if not, it is only listened for
    "paths",
    "changed",  # from outside, since its shapes were found
    "axes",  # along which the array can tell a bearing
    "dense",  # its remainder has a full covariance
    "coherent",  # its readings' phases mean something
    "mirrored",  # they run against the table's
    "wary",  # its last readings held one that was far out
    "alarmed",  # they were a surprise, or it has been heard again
    "bewildered",  # they were so far out, or its error is so large, that it is lost
)
_REAL = (
    "pilot",  # √mW
    "noise",  # mW
    "miss",  # an amplitude up to this says only that the truth is under `floor`
    "floor",
    "size_error",  # the variance of a reading's relative error, as repeats showed it
    "faintest",  # a mean level under this is not worth probes
    "level",  # while not active, the mean power that it was last read with
    "wake_below",  # and a reading under this is then news, as is one far above `level`
    "eagerness",  # real equations a cycle, for each element and each unit of `forecast`
    "most_wanted",
    "enough",  # the most while paths hold nearly all of it
    "wanted",
    "age",
    "unread",  # cycles since its last reading
    "unlearnt",  # and since the paces last moved
    "energy",  # of the response
    "error",  # the energy of the expected error, over that
    "forecast",  # the same in the middle of the next hold
    "restlessness",  # what one hold adds to it
    "scattered",  # the remainder's share of the energy, with its error
    "momentum",  # the share of the remainder's rate that outlasts a cycle
    "swirl",  # how the remainder's rate turns in a cycle: as a whole, and along each axis
    "swirl_along",
    "swirl_across",
    "breadth",  # how many elements carry the response
    "loose_value",  # a large array's covariance of each number in the remainder
    "loose_cross",
    "loose_rate",
    "surprise",  # how far the applied beam last read from its prediction, in variances
    "usual_surprise",
    "ahead",  # cycles until the next hold begins
)
USER = np.dtype([(name, np.int64) for name in _WHOLE] + [(name, float) for name in _REAL])


class Bank(NamedTuple):
    """For K users, N elements, C outputs, a state of n numbers and batches of M equations.

    Only the first d numbers have a full covariance: all n, or on a large array, the waves'.
    """

    users: Any  # (K,) of USER
    means: Floats  # (K, 2, n): values and rates
    covariances: Floats  # (K, 3, d, d): of values, of values with rates, and of rates
    stirs: Floats  # (K, 2, n): the variance that a cycle adds to each
    paces: Floats  # (K, 4, PACES)
    errors: Floats  # (K, PARTS): each part's share of `forecast`
    shadows: Floats  # (K, 2·PARTS, 2, n): how the means would differ under larger paces
    shapes: Complexes  # (K, 4, PARTS, N): at each instant the carrier, then each wave's response
    layout: Floats  # (3 + C, N): the elements' two places, their gains, and each output's factors
    table: Complexes  # (N, Q), each row of unit power over N
    inverses: Floats  # (N,): one over each element's gain, or 0 for a dead one
    dial: Ints  # (N, PHASES): the code for each phase
    roots: Complexes  # (N,): those of unity
    channels: Complexes  # (K, N), in the middle of the next hold
    weights: Complexes  # (M / 2, N): scratch, like the next two
    work: Floats  # (4, M, n)
    notes: Floats  # (M, OWN + 3)


def empty_bank(users: int, elements: int, states: int, outputs: int, dense: bool) -> Bank:
    waves, rows = WAVES + 4 * (MOST_PATHS + 1), max(BATCH, outputs + outputs % 2)
    size = -(-max(waves + 2 * elements, 2 * rows) // 8) * 8
    full = size if dense else -(-waves // 8) * 8
    return Bank(
        users=np.zeros(users, USER),
        means=np.zeros((users, 2, size)),
        covariances=np.zeros((users, 3, full, full)),
        stirs=np.zeros((users, 2, size)),
        paces=np.zeros((users, 4, PACES)),
        errors=np.zeros((users, PARTS)),
        shadows=np.zeros((users, 2 * PARTS, 2, size)),
        shapes=np.zeros((users, 4, PARTS, elements), complex),
        layout=np.zeros((3 + outputs, elements)),
        table=np.zeros((elements, states), complex),
        inverses=np.zeros(elements),
        dial=np.zeros((elements, PHASES), np.int64),
        roots=np.exp(2j * np.pi * np.arange(elements) / elements),
        channels=np.zeros((users, elements), complex),
        weights=np.zeros((rows, elements), complex),
        work=np.zeros((4, 2 * rows, size)),
        notes=np.zeros((2 * rows, OWN + 3)),
    )


bank_in = unbundler(empty_bank(1, 1, 1, 1, False))
