"""One pass of the search: many starts are balanced briefly, and the best few are finished."""

import math

import numpy as np
from numpy.typing import NDArray

from ....model.arrays import Complexes, Floats, Ints
from .balance import Aim, balance, first_pulls, new_workspace
from .beams import Array, Beam, copy_beam, new_beam, receive
from .jit import entry, leaf
from .polish import new_moves, place_state, polish
from .sic import Goal, sinr_for, sort_falling

LEVEL_STEP = 1e-3
STICKINESS = 3e-4  # of the total SNR: a new beam must gain this to oust one that was handed in
# Multiples of irrational numbers spread the starts evenly, with no random state to keep.
_IRRATIONALS = np.sqrt(np.array([2.0, 1.25, 3, 7, 11, 13, 17, 19]))


@entry
def explore(
    gains: Complexes,
    peaks: Floats,
    rings: Complexes,
    lookup: NDArray[np.int16],
    targets: Floats,
    slopes: Floats,
    power_control: bool,
    effort: Ints,
    states: Complexes,
    places: Ints,
) -> tuple[float, Complexes, Ints, Complexes]:
    """The merit and the fields of the best `Beam` found for the `targets` rates.

    With no `slopes` the sum rate is maximised, and otherwise how far the rates can rise along them.
    `effort` holds an `Effort`. `states` and `places` are a beam to start from, or are empty.
    """
    users, elements = gains.shape
    starts, finalists, brief, long, slots, rounds, kicks = (
        effort[0], effort[1], effort[2], effort[3], effort[4], effort[5], effort[6]
    )  # fmt: skip
    array = Array(gains, peaks, rings, lookup)
    sinrs, raised = np.empty(users, np.float64), np.empty(users, np.float64)
    goal = Goal(sinrs, raised, len(slopes) > 0, power_control)
    for k in range(users):
        sinrs[k] = raised[k] = sinr_for(targets[k])
        if goal.levelling:
            raised[k] = sinr_for(targets[k] + LEVEL_STEP * slopes[k])
    work, moves = new_workspace(users, elements), new_moves(users, slots)
    beam, best, best_merit = new_beam(users, elements), new_beam(users, elements), -math.inf
    orders, pulls = np.empty((starts, users), np.int64), np.empty((starts, users), np.float64)
    phases = np.empty((starts, users), np.complex128)
    promises = np.empty(starts, np.float64)

    warm = len(states) > 0
    if warm:
        for n in range(elements):
            best.states[n], best.places[n] = states[n], places[n]
        receive(gains, best)
    for start in range(starts):
        aim = Aim(orders[start], pulls[start], phases[start])
        _first_aim(peaks, start, aim)
        if warm and start == 0:
            _aim_like(best, goal, aim)
        first_pulls(peaks, goal, aim)
        promises[start] = balance(array, goal, aim, brief, work, beam)
        if warm and start == 0:
            best_merit = polish(array, goal, work.field, rounds, moves, best)
            if not goal.levelling:
                best_merit += STICKINESS * abs(best_merit)
    for trial in range(finalists + kicks):
        if trial < finalists:
            start = _take_best(promises)
            aim = Aim(orders[start], pulls[start], phases[start])
            balance(array, goal, aim, long, work, beam)
        else:
            copy_beam(best, beam)
            _kick(array, trial, beam)
        merit = polish(array, goal, work.field, rounds, moves, beam)
        if merit > best_merit or (trial == 0 and not warm):
            best_merit = merit
            copy_beam(beam, best)
    receive(gains, best)
    return best_merit, best.states, best.places, best.signals


@leaf
def _noise(seed: int) -> float:
    """A number in [0, 1) that looks unrelated to the next seed's."""
    bits = (seed + 1) * 0x2545F4914F6CDD1D
    bits = (bits ^ (bits >> 29)) * 0x3C79AC492BA7B653
    return ((bits ^ (bits >> 32)) & 0xFFFFFF) / 0x1000000


@leaf
def _first_aim(peaks: Floats, start: int, aim: Aim) -> None:
    """Spread the phases, and decode the strongest channel first, more or less.

    That order is the best one for separate beams, so the others need only some of the starts.
    """
    spread, common = (0.0, 0.5, 0.0, 3.0)[start % 4], start * _IRRATIONALS[0]
    for k in range(len(peaks)):
        angle = math.tau * (common + (start * _IRRATIONALS[k] if k else 0.0))
        aim.phases[k] = complex(math.cos(angle), math.sin(angle))
        aim.pulls[k] = peaks[k] * math.exp(spread * _noise(8 * start + k))
    sort_falling(aim.pulls, aim.order)


@leaf
def _aim_like(beam: Beam, goal: Goal, aim: Aim) -> None:
    for k in range(len(aim.pulls)):
        aim.pulls[k] = abs(beam.signals[k])
        if aim.pulls[k] > 1e-100:
            aim.phases[k] = beam.signals[k] * (1 / aim.pulls[k])
        if goal.sinrs[k] > 0:
            aim.pulls[k] *= math.sqrt(1 + 1 / goal.sinrs[k])
    sort_falling(aim.pulls, aim.order)


@leaf
def _take_best(promises: Floats) -> int:
    best = 0
    for start in range(len(promises)):
        if promises[start] > promises[best]:
            best = start
    promises[best] = -math.inf
    return best


@leaf
def _kick(array: Array, trial: int, beam: Beam) -> None:
    """Throw a few elements to other states, further than one round of polish can undo."""
    count = array.rings.shape[1]
    for seed in range(16 * trial, 16 * trial + 2 * (3 + trial % 4), 2):
        n, turn = int(_noise(seed) * len(beam.states)), _noise(seed + 1)
        place, state = (
            int(turn * count),
            complex(math.cos(math.tau * turn), math.sin(math.tau * turn)),
        )
        if count:
            state = array.rings[min(n, len(array.rings) - 1), place]
        place_state(array, n, place, state, beam)
