"""Calling the compiled search. A two-user decision is one call, so little else is done here."""

import threading
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...model.arrays import Complexes, Floats, Ints
from ...model.rates import residual_of
from .loading import load_kernels
from .problem import Decision, Problem, scaled_channels

# Whether powers are controlled, each lowest level as a share of its limit, and the residual.
# An ideal link has no lowest levels, and a kernel of its own.
Link: TypeAlias = tuple[bool, Floats | None, float]
Start: TypeAlias = Complexes | Ints | None  # a beam's codes or, if unquantised, its states

NO_SLOPES = np.empty(0)
_COMPLEX, _INT = np.dtype(np.complex128), np.dtype(np.int64)


class Found(NamedTuple):
    """A beam. Its order, powers and rates are set only by a pass for the sum rate."""

    merit: float
    digits: int  # the order, in hexadecimal
    weights: Complexes  # (N,)
    codes: Ints  # (N,)
    exact: Complexes  # K signals, whose powers are the SNRs at full power; N states if unquantised
    powers_mw: Floats
    rates: Floats

    @property
    def signals(self) -> Complexes:
        return self.exact[: len(self.rates)]

    @property
    def start(self) -> Start:
        return self.exact[len(self.rates) :] if len(self.exact) > len(self.rates) else self.codes


class _Kept(threading.local):
    def __init__(self) -> None:
        self.arena = np.empty(2, np.int64)

    def grow(self) -> None:
        self.arena = np.empty(self.arena[0], np.int64)


_kept = _Kept()


def link_of(problem: Problem, power_control: bool) -> Link:
    lowest_mw, depth_db = problem.lowest_mw, problem.cancellation_db
    if lowest_mw is not None and power_control:
        return True, lowest_mw / problem.limits_mw, residual_of(depth_db)
    if depth_db is None:
        return power_control, None, 0.0
    lowest = (np.zeros if power_control else np.ones)(len(problem.limits_mw))
    return power_control, lowest, residual_of(depth_db)


def explore(
    problem: Problem, link: Link, targets: Floats, slopes: Floats, effort: Ints, start: Start
) -> Found:
    """One pass; see the kernel of this name."""
    channels, _, limits_mw, noise_mw, rings, _, _, _ = problem
    (users, elements), empty = channels.shape, np.empty
    weights: Any
    codes: Any
    if rings.count:
        weights, exact = empty(elements, _COMPLEX), empty(users, _COMPLEX)
        codes = empty(elements, _INT) if start is None else start.copy()
    else:
        codes, exact = empty(elements, _INT), empty(users + elements, _COMPLEX)
        weights = empty(elements, _COMPLEX) if start is None else start.copy()
    powers_mw, rates, (controlled, lowest, residual) = empty(users), empty(users), link
    stiff = None if controlled and lowest is None else True
    while True:
        merit, digits = load_kernels().explore(
            _kept.arena, channels, limits_mw, noise_mw,
            rings.radii, rings.states, rings.lookup, rings.numbering,
            controlled, stiff, lowest, residual, targets, slopes, effort, start is not None,
            weights, codes, exact, powers_mw, rates,
        )  # fmt: skip
        if digits >= 0:
            break
        _kept.grow()
    if merit != merit:
        scaled_channels(problem)  # raises the error that says why
    return tuple.__new__(Found, (merit, digits, weights, codes, exact, powers_mw, rates))


def highest_level(link: Link, signals: Complexes, floors: Floats, slopes: Floats) -> float:
    """The largest t at which a beam gives the rates max(floors, t·slopes), or 0."""
    while True:
        level: float = load_kernels().highest_level(_kept.arena, signals, floors, slopes, *link)
        if _kept.arena[0] <= len(_kept.arena):
            return level
        _kept.grow()


def start_of(decision: Decision, elements: int, count: int) -> Start:
    """An earlier decision's beam on this array, unless it was made for another kind."""
    if len(decision.weights) != elements:
        return None
    if count == 0:
        return np.asarray(np.exp(1j * np.angle(decision.weights)), complex)
    if decision.codes is None:
        return None
    codes = np.asarray(decision.codes, _INT)
    return codes if codes.shape == (elements,) and max(codes.tolist()) < count else None


def decision_of(problem: Problem, found: Found) -> Decision:
    _, digits, weights, codes, _, powers_mw, rates = found
    if problem.lowest_mw is not None:  # against rounding error
        np.maximum(powers_mw, problem.lowest_mw, out=powers_mw, where=powers_mw > 0)
    order, shown = _order_of(digits, len(rates)), codes if problem.rings.count else None
    decision = object.__new__(Decision)  # a frozen class's own way takes three times as long
    decision.__dict__.update(
        codes=shown, weights=weights, powers_mw=powers_mw, order=order, rates=rates,
        min_rates=problem.min_rates,
    )  # fmt: skip
    return decision


@lru_cache(maxsize=1024)
def _order_of(digits: int, users: int) -> tuple[int, ...]:
    return tuple(int(digit) for digit in f"{digits:0{users}x}")
