"""Fitting one user's readings, or saying why they do not follow the codes."""

from dataclasses import replace

import numpy as np

from ..model.arrays import Ints
from ..model.errors import BenchError
from ..model.units import to_db
from .fitting.choice import Fit, fit_models, fit_rev
from .fitting.observations import Observations
from .readings import Readings

_FEWEST_READINGS = 16
# The amplitudes' quartiles, as (upper - lower) / (upper + lower). Noise alone gives 0.37, and so
# does a working array under random probes.
_STEADY = 0.2
_ABOVE_NOISE = 3.0
_STRETCHES, _SHORTEST_STRETCH = 16, 64
_MOST_SWING_DB = 3.0
_APART = 6.0  # standard errors, between the correlations of read and predicted amplitudes


def try_fit(readings: Readings, user: int, rev_base: Ints | None = None) -> Fit | None:
    """A user's response table in its `unit`, or None if its readings do not follow the codes."""
    fewest = max(_FEWEST_READINGS, readings.codes.shape[1])
    if readings.level_mw(user) == 0 or len(readings.amplitudes(user)) < fewest:
        return None
    seen = readings.observations(user)
    if np.ptp(np.abs(seen.values)) < 1e-9 and (seen.blind or seen.elements > 1):
        return None
    fit = fit_models(seen) if rev_base is None else fit_rev(seen, rev_base)
    if not fit.follows_codes:
        return None
    # Where each reading's phase is fitted, noise passes for signal: the powers say by how much.
    sound = ~fit.strays
    signal = np.mean(np.abs(seen.values[sound]) ** 2) - fit.noise
    excess = np.mean(np.abs(seen.predict(fit.table)[sound]) ** 2) / max(signal, 0.1 * fit.noise)
    if rev_base is None and excess > 1:
        return replace(fit, table=fit.table / np.sqrt(excess))
    return fit


def fit_source(readings: Readings, source: int, rev_base: Ints | None = None) -> Fit:
    """As `try_fit`, but a BenchError gives the cause in place of None."""
    if (fit := try_fit(readings, source, rev_base)) is None:
        raise BenchError(_cause(readings, source, rev_base))
    if rev_base is not None:
        return fit
    if (swing_db := level_swing_db(fit, readings, source)) > _MOST_SWING_DB:
        raise BenchError(
            f"the source {readings.users[source]} was off, blocked or weaker for part of the run: "
            f"its level changed by {swing_db:.0f} dB or more; hold it steady, and start afresh"
        )
    if _stops_following(fit, readings.observations(source)):
        raise BenchError(
            "the board ignored its codes for part of the run; check the array's power, latch and "
            "wiring, and start afresh"
        )
    return fit


def level_swing_db(fit: Fit, readings: Readings, user: int) -> float:
    """How far a user's level moved between stretches of random probes, beyond what noise explains.

    One table is fitted to the whole run, so it is wrong by about as much.
    """
    seen = readings.observations(user)
    read, expected = np.abs(seen.values) ** 2, np.abs(seen.predict(fit.table)) ** 2 + fit.noise
    if not (stretches := _stretches(fit, 0.8)):
        return 0.0
    levels = [read[stretch].sum() / expected[stretch].sum() for stretch in stretches]
    standard_error = np.sqrt(2 * fit.noise / expected.mean() / len(stretches[0]))
    return float(np.ptp(to_db(np.maximum(levels, 1e-6))) - to_db(1 + 8 * standard_error))


def _stops_following(fit: Fit, seen: Observations) -> bool:
    """Whether the readings plainly follow the codes in one stretch, and plainly not in another."""
    pair = np.abs([seen.values, seen.predict(fit.table)])
    if not (stretches := _stretches(fit, 0.5)):
        return False
    with np.errstate(divide="ignore", invalid="ignore"):  # a constant follows nothing
        scores = np.nan_to_num([np.corrcoef(pair[:, stretch])[0, 1] for stretch in stretches])
    return bool(np.ptp(scores) > max(_APART / np.sqrt(min(map(len, stretches))), 0.5))


def _stretches(fit: Fit, least: float) -> list[Ints]:
    """The run in parts, without strays. A part is left out unless a share `least` of it remains."""
    count = min(max(len(fit.strays) // _SHORTEST_STRETCH, 1), _STRETCHES)
    parts = np.array_split(np.arange(len(fit.strays)), count)
    return [part[~fit.strays[part]] for part in parts if np.mean(~fit.strays[part]) > least]


def looks_lifeless(readings: Readings, user: int) -> bool:
    """Whether random probes gave so little that a fit should judge them at once."""
    return _is_steady(readings, user) or not _has_signal(readings, user)


def _has_signal(readings: Readings, user: int) -> bool:
    """False only where that is known: with no noise stated, noise looks like signal."""
    return readings.level_mw(user) > _ABOVE_NOISE * (readings.noise_mw or 0)


def _is_steady(readings: Readings, user: int) -> bool:
    if not _has_signal(readings, user):
        return False
    lower, upper = np.quantile(readings.amplitudes(user), [0.25, 0.75])
    return bool(upper - lower < _STEADY * (upper + lower))


def _cause(readings: Readings, source: int, rev_base: Ints | None) -> str:
    name, (probes, elements) = readings.users[source], readings.codes.shape
    if (lost := probes - len(readings.amplitudes(source))) > 0.9 * probes:
        return f"{lost} of {name}'s {probes} readings were lost; check the receiver"
    if elements == 1 and readings.observations(source).blind:
        return "the power through one element does not show its phase; use complex readings"
    level = f"{float(to_db(readings.level_mw(source))):.1f} dBm"
    off = f"the source {name} is off, blocked or too weak: no signal of it shows in the readings"
    others = sorted(set(range(len(readings.users))) - {source}, key=readings.level_mw)[-1:]
    # Too few probes may fit one user and not another that is plainly there.
    faint = not (readings.noise_mw and _has_signal(readings, source))
    stronger = others and readings.level_mw(others[0]) > readings.level_mw(source)
    if faint and stronger and try_fit(readings, others[0], rev_base):
        return f"{off} ({level}), though the array steers {readings.users[others[0]]}; turn it on"
    if steady := [user for user in (source, *others) if _is_steady(readings, user)]:
        floor = "" if readings.noise_mw else f" If that is the noise floor, {name} is off."
        return (
            f"the board ignores its codes: {readings.users[steady[0]]}'s readings stay at "
            f"{float(to_db(readings.level_mw(steady[0]))):.1f} dBm whatever is sent; check the "
            f"array's power, latch and wiring.{floor}"
        )
    null = "A board that ignores its codes and rests in a null looks the same."
    if not _has_signal(readings, source):
        return f"{off} ({level}); turn it on, or raise its power. {null}"
    return (
        f"{name}'s readings ({level}) vary, but not with the codes. The source may be off, for all "
        f"or part of the run; or the readings lag the beam; or {probes} probes are too few. {null}"
    )
