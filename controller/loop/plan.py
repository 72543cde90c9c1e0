"""A plan, the rates it gives, and the margins that one like it needs."""

from functools import cache, lru_cache
from types import ModuleType
from typing import NamedTuple, TypeAlias

import numpy as np

from ...model.arrays import Complexes, Floats, Ints
from ...model.limits import MAX_RATE
from ...model.rates import mmse_combiners
from ..tracking.estimator import Estimator, Evidence
from ..tracking.known import KnownChannels
from .requirements import Requirements

Users: TypeAlias = tuple[int, ...]
# Power ratios (2, K): a user's high bound over the estimate, and the estimate over its low bound.
Margins: TypeAlias = Floats

_ONE_CHAIN = np.ones((1, 1), complex)
_MAX_RATE = float(MAX_RATE)


class Outlook(NamedTuple):
    """What a beam gives each user, behind (B, R) `combiners`. Shapes are those of `kernels`."""

    combiners: Complexes
    gains: Floats
    spreads: Floats
    margin: float
    link: tuple[Ints, Floats, float, float]  # the decoding, the powers, the noise and the residual
    expected: list[float]  # rates
    assured: list[float]

    @property
    def own_spreads(self) -> Floats:
        """Each user's behind its own combiner, (K,)."""
        return np.asarray(np.diagonal(self.spreads[self.link[0][0]]))

    def read(self, evidence: Evidence) -> tuple[list[float | None], list[float]]:
        """The rates as read, None where lost, and the most that may still be claimed."""
        rates = np.empty((2, len(self.assured)))
        _kernels().judge(evidence, *self.link, rates)
        read, allowed = rates.tolist()
        return [rate if rate == rate else None for rate in read], allowed


def outlook_of(
    estimator: Estimator, weights: Complexes, powers_mw: Floats, order: Users, asked: Requirements
) -> Outlook:
    """Behind several chains, a receiver that knows the channels combines at least this well."""
    channels, margin = estimator.channels, estimator.margin
    decoding, combiners, beams = _behind_one_chain(order), _ONE_CHAIN, weights[None]
    if asked.masks is not None:
        beams, on = asked.masks * weights, [user for user in order if powers_mw[user]] or [0]
        signals = (channels[on].conj() @ beams.T) * np.sqrt(powers_mw / asked.noise_mw)[on, None]
        combiners = mmse_combiners(signals, range(len(on)), asked.cancellation_db)
        beams, decoding, combiners = combiners @ beams, decoding.copy(), combiners.copy()
        decoding[0, on] = range(len(on))
    spreads, link = estimator.spreads(beams), (decoding, powers_mw, asked.noise_mw, asked.residual)
    gains, rates = np.empty((3, len(beams), len(order))), np.empty((2, len(order)))
    _kernels().foresee(channels, beams, spreads, margin, *link, gains, rates)
    expected, assured = rates.tolist()
    return tuple.__new__(Outlook, (combiners, gains, spreads, margin, link, expected, assured))


@lru_cache(maxsize=1024)
def _behind_one_chain(order: Users) -> Ints:
    return np.array([[0] * len(order), order], np.int64)


class Plan(NamedTuple):
    """`codes` is (N,) and `powers_mw` (K,). Users that are not served come first in `order`."""

    codes: Ints
    powers_mw: Floats
    order: Users
    dropped: Users
    outlook: Outlook

    @property
    def rates(self) -> list[float]:
        return self.outlook.assured


def margins_for(
    outlook: Outlook, dropped: Users, asked: Requirements, headroom: float, cap: float
) -> Margins:
    """For a plan like the one in view, with spreads widened by `headroom` and `cap` below."""
    unforeseen = asked.chains is not None or bool(dropped and asked.residual)
    _, gains, spreads, fixed, link, rates, _ = outlook
    margins = np.empty((2, len(rates)))
    _kernels().size_margins(
        gains, spreads, fixed, *link, len(dropped), asked.needs, headroom, cap, unforeseen, margins
    )
    return margins


def with_margins(
    channels: Complexes, min_rates: Floats, margins: Margins
) -> tuple[Complexes, Floats]:
    """The channels and minimums to give an optimiser that knows no margins."""
    scaled, raised = np.empty(channels.shape, complex), np.empty(len(channels))
    _kernels().apply_margins(channels, min_rates, margins, _MAX_RATE, scaled, raised)
    return scaled, raised


def exercise_law() -> None:
    """For `warm_up`."""
    one, known = np.ones(1), KnownChannels(np.ones((1, 1), complex), 0)
    asked = Requirements(one, one, 1.0, "search", "sum-rate", True)
    outlook = outlook_of(known, known.channels[0], one, (0,), asked)
    outlook.read(outlook.gains)
    with_margins(known.channels, one, margins_for(outlook, (), asked, 1.0, 1.0))


@cache
def _kernels() -> ModuleType:
    """Loaded on first use, so that commands that decide nothing never import Numba."""
    from . import kernels

    return kernels
