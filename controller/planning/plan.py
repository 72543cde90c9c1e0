"""A plan, the rates it gives, and the margins that one like it needs."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from ...model.arrays import Complexes, Floats, Ints
from ...model.geometry import beam_gains
from ...model.rates import sic_rates
from ...model.units import from_db
from ..demand import Demand
from ..knowledge import Knowledge

Users: TypeAlias = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Plan:
    """`codes` is (N,) and `powers_mw` (K,). The `dropped` users come first in `order`."""

    codes: Ints
    powers_mw: Floats
    order: Users
    dropped: Users


class Margins(NamedTuple):
    """Power ratios, each (K,): the high bound over the estimate, and that over the low bound."""

    above: Floats
    below: Floats


def predict(
    knowledge: Knowledge, weights: Complexes, powers_mw: Floats, order: Users, noise_mw: float
) -> tuple[Floats, Floats]:
    """The assured and the expected rates, each (K,).

    A user's assured rate has its own gain at the low bound and every interferer's at the high one.
    """
    low, high = knowledge.gain_bounds(weights)
    scale = powers_mw / noise_mw
    expected = sic_rates(beam_gains(knowledge.channels, weights) * scale, order)
    return sic_rates(low * scale, order, interference=high * scale), expected


def margins_for(
    knowledge: Knowledge, demand: Demand, plan: Plan, weights: Complexes, headroom: float
) -> Margins:
    """The margins for a plan like this one, with every spread widened by `headroom`.

    A spread adds to an amplitude, so as a ratio it depends on where the user ends up. It is sized
    at the least amplitude that meets the user's minimum, which is exact whenever that binds.
    """
    fixed = knowledge.margin
    amplitudes = np.sqrt(beam_gains(knowledge.channels, weights))
    spreads = headroom * knowledge.spreads(weights)
    arriving_mw = fixed * (amplitudes + spreads) ** 2 * plan.powers_mw
    floors_mw, floor_mw = np.full(len(spreads), demand.noise_mw), demand.noise_mw
    for user in reversed(plan.order[len(plan.dropped) :]):
        floors_mw[user] = floor_mw
        floor_mw += arriving_mw[user]
    powers_mw = np.where(plan.powers_mw > 0, plan.powers_mw, from_db(demand.max_powers_dbm))
    least = np.sqrt(fixed * (2**demand.min_rates - 1) * floors_mw / powers_mw)
    likely = np.maximum(amplitudes, least + spreads)
    return Margins(fixed * _ratios(likely, spreads), fixed * _ratios(least, spreads))


def _ratios(amplitudes: Floats, spreads: Floats) -> Floats:
    shares = np.divide(spreads, amplitudes, out=np.zeros(len(spreads)), where=amplitudes > 0)
    return np.asarray((1 + shares) ** 2)
