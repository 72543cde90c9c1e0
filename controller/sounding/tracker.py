"""When to probe and how much: acquire, track, recover."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ...drivers.bench import Description, Measurement
from ...model.arrays import Complexes, Floats, Ints
from ...model.config import Config
from ...model.units import from_db
from ..knowledge import Knowledge, Measure
from .acquisition import USUAL_MISMATCH
from .bits import learnable
from .filter import Filter
from .probes import Prober, Sweep, portions
from .readings import Readings
from .survey import Survey

MAX_ELEMENTS = 1024  # a covariance then takes 32 MiB a user

# Probing is counted in real equations: two for a complex reading, less one for each measure's phase.
ACQUIRING = 8  # for each element
MOST_ACQUIRING = 16_384
MOST_EFFORT = 8  # an acquisition that hears a user but cannot place it doubles, up to this factor
TRACKING = 14  # for each element, times the expected error
FEWEST_TRACKING, MOST_TRACKING = 3, 128
ROUNDS = 4

LOST_ERROR = 0.35  # past this the linearisation fails, and the user is acquired anew
RETRY_CYCLES = 200  # between acquisitions for the sake of a user that is silent or fits badly
TAILS = 1.1  # errors have heavier tails than the filter's normal ones


@dataclass
class _User:
    """Without a filter a user is unheard, and `level` is the mean power that it last read."""

    filter: Filter | None = None
    level: float = 0.0
    unread: int = 0  # cycles since its last reading
    retry_in: int = 0


class Tracker(Knowledge):
    """Learns every user's channel as seen through `states` (N, Q), so offsets need no calibration."""

    def __init__(self, config: Config, description: Description, states: Complexes) -> None:
        if len(states) > MAX_ELEMENTS:
            raise config.error(
                ("array", "elements"),
                f"is {len(states)}; sounded channels allow at most {MAX_ELEMENTS}, so give every "
                "user paths and use known channels",
            )
        self._states, self._max_probes = states, max(description.max_probes, 1)
        self._coherent = description.readings == "complex" and self._max_probes > 1
        self._rng = np.random.default_rng(config.loop.seed)
        self._prober = Prober(states, self._rng)
        self._pilots = np.sqrt(from_db([user.max_power_dbm for user in config.users]))
        stated_dbm = description.reading_noise_dbm
        self._stated_noise = None if stated_dbm is None else float(from_db(stated_dbm))
        self._users = [_User() for _ in config.users]
        self._survey: Survey | None = None
        self._bits_to_learn = config.array.calibration is None and learnable(states)
        self._effort = 1
        # A cycle fails if any user does, so they share the outage.
        self._deviations = -TAILS * NormalDist().inv_cdf(config.loop.outage / len(self._users))
        self.margin = float(from_db(config.loop.margin_db))
        self.channels = np.zeros((len(self._users), len(states)), dtype=complex)

    def sound(self, measure: Measure) -> None:
        acquired, spent = False, 0
        for _ in range(ROUNDS):
            if not acquired and any(map(_needs_acquiring, self._users)):
                self._acquire(measure)
                acquired, spent = True, 0
            equations = self._equations_wanted()
            if spent >= equations / 2:
                break
            self._track(measure, equations)
            spent += equations
        for user in self._users:
            user.retry_in -= 1
            user.unread += 1
            if user.filter is not None and user.filter.error > LOST_ERROR and acquired:
                self._give_up(user)
            if user.filter is not None:
                user.filter.advance()
        self._publish()

    def spreads(self, weights: Complexes) -> Floats:
        """An unheard user may arrive with the whole array's gain on what was read of it."""
        spreads = [
            math.sqrt(user.level * len(weights))
            if user.filter is None
            else self._deviations * math.sqrt(user.filter.variance(weights))
            for user in self._users
        ]
        return np.asarray(spreads / self._pilots)

    def table(self, states: Complexes) -> Complexes:
        return self._states

    def verified(self, codes: Ints, measurement: Measurement) -> None:
        self._take(Sweep.of(self._states, codes[None], [measurement]))
        self._publish()

    def _equations_wanted(self) -> int:
        """In proportion to the error, which weighs probes against lost gain at any speed."""
        errors = [user.filter.error for user in self._users if user.filter and user.unread < 3]
        wanted = TRACKING * len(self._states) * min(max(errors, default=0), LOST_ERROR)
        return round(min(max(wanted, FEWEST_TRACKING), MOST_TRACKING))

    def _probes_for(self, equations: int) -> int:
        if not self._coherent:
            return equations
        measures = math.ceil(equations / (2 * self._max_probes - 1))
        return max((equations + measures) // 2, 2)

    def _track(self, measure: Measure, equations: int) -> None:
        filters = [user.filter for user in self._users if user.filter]
        count = self._probes_for(equations)
        codes = self._prober.aimed(count, filters) if filters else self._prober.random(count)
        measurements = [measure(part) for part in portions(codes, self._max_probes)]
        self._take(Sweep.of(self._states, codes, measurements))

    def _take(self, sweep: Sweep) -> None:
        for index, user in enumerate(self._users):
            readings = sweep.readings(index)
            if not len(readings):
                continue
            user.unread = 0
            if user.filter is not None:
                user.filter.update(readings)
            elif _louder(readings, user.level):
                user.retry_in = 0

    def _acquire(self, measure: Measure) -> None:
        if self._survey is None:
            effort = max(self._effort, 2 if self._bits_to_learn else 1)
            equations = min(ACQUIRING * effort * max(len(self._states), 8), MOST_ACQUIRING)
            codes = self._prober.random(self._probes_for(equations))
            self._survey = Survey(codes, self._max_probes, self._stated_noise)
        self._survey.read(measure)
        survey, self._survey = self._survey, None
        found = survey.findings(self._states, self._bits_to_learn, self._rng)
        self._states = found.states
        self._bits_to_learn &= not any(found.fits)
        for user, fit, level in zip(self._users, found.fits, found.levels, strict=True):
            user.level, user.retry_in = level, RETRY_CYCLES * self._effort
            if fit is not None:
                user.filter, user.unread = Filter(fit, user.filter), 0
            elif user.filter is not None and user.filter.error > LOST_ERROR:
                user.filter = None

    def _give_up(self, user: _User) -> None:
        user.filter = None
        if self._effort < MOST_EFFORT:
            self._effort *= 2
            user.retry_in = 0

    def _publish(self) -> None:
        channels = np.zeros_like(self.channels)
        for index, user in enumerate(self._users):
            if user.filter is not None:
                channels[index] = user.filter.response.conj() / self._pilots[index]
        self.channels = channels


def _needs_acquiring(user: _User) -> bool:
    if user.filter is None or user.filter.mismatch > 2 * USUAL_MISMATCH:
        if user.retry_in <= 0:
            return True
    return user.filter is not None and user.filter.error > LOST_ERROR


def _louder(readings: Readings, level: float) -> bool:
    """Whether an unheard user's readings are too strong to be what it was."""
    return readings.level > level * (2 + 14 / len(readings))
