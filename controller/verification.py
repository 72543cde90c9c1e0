"""Rates from a probe of the applied beam, and the verdict on each user."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Complexes, Floats
from ..model.rates import shortfalls, sic_rates
from ..model.units import from_db
from .knowledge import Verified
from .planning import Plan
from .report import Verdict
from .setup import Setup

# A prediction is contradicted only if a reading this many deviations out could not save it.
_DEVIATIONS = 4.0


@dataclass(frozen=True)
class Measured:
    """(K,) rates as read, NaN where lost, and the most that may still be claimed."""

    rates: Floats
    allowed: Floats


def measured_rates(setup: Setup, plan: Plan, weights: Complexes, verified: Verified) -> Measured:
    """Scale each pilot, sent at its user's configured maximum, to the power in the plan."""
    reading = verified.measurement.readings[0]
    pilots_mw = np.abs(reading) ** 2 if np.iscomplexobj(reading) else np.maximum(reading.real, 0)
    limits_mw = from_db([user.max_power_dbm for user in setup.config.users])
    scale = plan.powers_mw / limits_mw / setup.demand.noise_mw
    pilots_mw = np.where(scale > 0, pilots_mw, 0)  # a lost pilot of a silent user does no harm
    if verified.bounds is None:
        own, others = _kindest(setup, pilots_mw)
        known = setup.knowledge.gain_bounds(weights)
        refuted = (own < known.low * limits_mw) | (others > known.high * limits_mw)
        if refuted[scale > 0].any():  # the known channels are wrong, so only the readings count
            own = others = pilots_mw
    else:
        own, others = verified.bounds.low * limits_mw, verified.bounds.high * limits_mw
    return Measured(
        rates=sic_rates(pilots_mw * scale, plan.order),
        allowed=sic_rates(own * scale, plan.order, interference=others * scale),
    )


def _kindest(setup: Setup, pilots_mw: Floats) -> tuple[Floats, Floats]:
    """The most and the least that each pilot can be: known channels get the benefit of doubt."""
    # Where the bench states no noise, a pilot is taken to be no noisier than the data.
    stated_dbm = setup.description.reading_noise_dbm
    noise_mw = setup.demand.noise_mw if stated_dbm is None else float(from_db(stated_dbm))
    doubt = _DEVIATIONS * np.sqrt(noise_mw / 2)
    high = (np.sqrt(pilots_mw) + doubt) ** 2
    low = np.fmax(np.sqrt(pilots_mw) - doubt, 0) ** 2
    return high, low


def verdicts(setup: Setup, plan: Plan, rates: Floats, measured: Measured | None) -> list[Verdict]:
    """Only a rate that is predicted, acknowledged and not contradicted is called met."""
    min_rates = setup.demand.min_rates
    short = shortfalls(rates, min_rates).tolist()
    refused = None if measured is None else shortfalls(measured.allowed, min_rates).tolist()

    def verdict(user: int) -> Verdict:
        if short[user]:
            return "dropped" if user in plan.dropped else "short"
        if refused is not None and refused[user]:
            return "contradicted"
        return "met" if setup.description.acknowledges else "unconfirmed"

    return [verdict(user) for user in range(len(rates))]
