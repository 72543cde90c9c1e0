"""From what is known and what is asked to a beam: with margins, and for as many users as fit."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, islice
from typing import NamedTuple, TypeAlias

import numpy as np

from ..model.arrays import Complexes, Floats, Ints
from ..model.config import Method
from ..model.geometry import beam_gains
from ..model.limits import MAX_RATE
from ..model.rates import shortfalls, sic_rates
from ..model.states import weights_of
from ..model.units import from_db
from .demand import Demand
from .knowledge import Knowledge
from .optimizer import Decision, StateTable, solve

Users: TypeAlias = tuple[int, ...]

# A margin is sized on the last beam, so each try asks for a little more than that one needed.
HEADROOMS = (1.1, 1.2, 1.4)
# A user is dropped when no beam serves it and returns when one does with this much of its margin,
# after this many decisions. The gap keeps a noisy estimate from switching it on and off.
RETURN_MARGIN = 10**0.1
RETURN_DELAY = 10
GROUPS_TRIED = 8  # of each size, likeliest first
BISECTIONS = 4


@dataclass(frozen=True, eq=False)
class Plan:
    """`codes` is (N,) and `powers_mw` (K,). The `dropped` users come first in `order`."""

    codes: Ints
    powers_mw: Floats
    order: Users
    dropped: Users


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


class Planner:
    """Decides cycle after cycle, remembering the last beam and whom it served."""

    def __init__(self, states: Complexes) -> None:
        self._states = states
        self._table = StateTable(states)
        self._last: _Choice | None = None
        self._inputs: tuple[object, ...] = (None, None, None)
        self._since_drop = RETURN_DELAY

    def decide(self, knowledge: Knowledge, demand: Demand) -> Plan:
        """The same plan while the inputs are the same objects; a cold start on new ones."""
        inputs = (knowledge, demand, knowledge.channels)
        same = [new is old for new, old in zip(inputs, self._inputs, strict=True)]
        if self._last is not None and all(same):
            return self._last.plan
        start = self._last if same[0] and same[1] else None
        search = _Search(self._states, self._table, knowledge, demand, start)
        served = self._last.served if self._last else search.everyone
        if start is None and search.can_serve(search.everyone):
            served = search.everyone
        elif not search.can_serve(served):
            served, self._since_drop = search.fewer(served), 0
        elif start is None or self._since_drop >= RETURN_DELAY:
            served = search.more(served)
        self._since_drop += 1
        self._inputs, self._last = inputs, search.best(served)
        return self._last.plan


class _Margins(NamedTuple):
    """Power ratios, each (K,): the high bound over the estimate, and that over the low bound."""

    above: Floats
    below: Floats


class _Choice(NamedTuple):
    served: Users
    decision: Decision  # for the served users alone
    plan: Plan


class _Search:
    """One cycle's trials of groups of users and of margins."""

    def __init__(
        self,
        states: Complexes,
        table: StateTable,
        knowledge: Knowledge,
        demand: Demand,
        start: _Choice | None,
    ) -> None:
        self._states, self._table, self._start = states, table, start
        self._knowledge, self._demand = knowledge, demand
        self._limits_mw = from_db(demand.max_powers_dbm)
        self._sinrs = 2**demand.min_rates - 1
        self._assured: dict[Users, _Choice | None] = {}
        self._bare: dict[Users, _Choice] = {}
        self.everyone = tuple(range(len(self._sinrs)))

    def can_serve(self, users: Users) -> bool:
        """Whether the estimate meets these users' minimums, with or without margins."""
        return (
            not users or bool(self._assure(users)) or self._without_margin(users).decision.feasible
        )

    def fewer(self, served: Users) -> Users:
        """The largest group that can be served, no larger than the one that no longer can."""
        for size in range(len(served), 0, -1):
            for users in self._groups(size, served):
                if self._without_margin(users).decision.feasible:
                    return users
        return ()

    def more(self, served: Users) -> Users:
        """`served`, grown for as long as a larger group fits."""
        if len(served) < len(self.everyone):
            for users in self._groups(len(served) + 1, served):
                bare = self._without_margin(users)
                if bare.decision.feasible:
                    margins = _capped(self._margins(bare.plan), RETURN_MARGIN)
                    if self._solve(users, margins).decision.feasible:
                        return self.more(users)
        return served

    def best(self, served: Users) -> _Choice:
        """The choice with the most margin. If nobody can be served, the best effort for all."""
        if not served:
            return self._solve(self.everyone, None, self._demand.method)._replace(served=())
        choice = self._assure(served) or self._with_part_of_margin(served)
        if self._demand.method == "search":
            return choice
        # Who fits is not left to the paper's method, whose rounding misses half the time.
        return self._solve(served, self._margins(choice.plan), self._demand.method)

    def _groups(self, size: int, served: Users) -> Iterator[Users]:
        """Groups worth a solve: first those that keep the most of `served`, then the cheapest."""
        reach = np.abs(self._knowledge.channels) @ np.abs(self._states).max(axis=1)
        peak_snrs = reach**2 / len(self._states) * self._limits_mw / self._demand.noise_mw
        load = (self._sinrs / np.maximum(peak_snrs, 1e-30)).tolist()
        possible = [user for user in self.everyone if load[user] <= 1 + 1e-9]
        groups = list(combinations(possible, size))
        groups.sort(key=lambda users: sum(load[user] for user in users))
        kept = [users for users in groups if _nested(users, served)][: GROUPS_TRIED // 2]
        return islice(dict.fromkeys(kept + groups), GROUPS_TRIED)

    def _assure(self, users: Users) -> _Choice | None:
        """A choice whose assured rates meet these users' minimums, if one is found."""
        if users not in self._assured:
            self._assured[users] = None
            plan = self._start.plan if self._start else None
            for headroom in HEADROOMS:
                choice = self._solve(users, self._margins(plan, headroom))
                plan = choice.plan
                if not self._short(plan)[list(users)].any():
                    self._assured[users] = choice
                    break
                if not choice.decision.feasible:
                    break
        return self._assured[users]

    def _without_margin(self, users: Users) -> _Choice:
        if users not in self._bare:
            self._bare[users] = self._solve(users, None)
        return self._bare[users]

    def _with_part_of_margin(self, users: Users) -> _Choice:
        """Cap the widest margins until the rest fit, so a doubtful user costs no other its own."""
        best = self._without_margin(users)
        margins = self._margins(best.plan)
        fits, fails = 1.0, float(margins.below.max())
        for cap in (fails, 1.0):
            choice = self._solve(users, margins._replace(below=np.minimum(margins.below, cap)))
            if choice.decision.feasible and cap == fails:
                return choice
        if not choice.decision.feasible:
            return best
        best = choice
        for _ in range(BISECTIONS):
            cap = (fits * fails) ** 0.5
            choice = self._solve(users, margins._replace(below=np.minimum(margins.below, cap)))
            if choice.decision.feasible:
                best, fits = choice, cap
            else:
                fails = cap
        return best

    def _short(self, plan: Plan) -> Floats:
        weights = weights_of(self._states, plan.codes)
        low, high = self._knowledge.gain_bounds(weights)
        scale = plan.powers_mw / self._demand.noise_mw
        return shortfalls(sic_rates(low * scale, plan.order, high * scale), self._demand.min_rates)

    def _margins(self, plan: Plan | None, headroom: float = HEADROOMS[0]) -> _Margins:
        """The margins that a beam like `plan`'s needs.

        Doubt adds a spread to an amplitude, so as a ratio it depends on where the user ends up.
        It is sized at the least amplitude that meets the minimum, which is exact when that binds.
        """
        fixed = self._knowledge.margin
        if plan is None:
            return _Margins(*np.full((2, len(self.everyone)), fixed))
        weights = weights_of(self._states, plan.codes)
        gains = beam_gains(self._knowledge.channels, weights)
        spreads = headroom * self._knowledge.spreads(weights)
        arriving_mw = fixed * (np.sqrt(gains) + spreads) ** 2 * plan.powers_mw
        floors_mw, floor_mw = np.empty(len(gains)), self._demand.noise_mw
        for user in reversed(plan.order):
            floors_mw[user] = self._demand.noise_mw if user in plan.dropped else floor_mw
            floor_mw += arriving_mw[user]
        powers_mw = np.where(plan.powers_mw > 0, plan.powers_mw, self._limits_mw)
        least = np.sqrt(fixed * self._sinrs * floors_mw / powers_mw)
        likely = np.maximum(np.sqrt(gains), least + spreads)
        return _Margins(fixed * _widened(likely, spreads), fixed * _widened(least, spreads))

    def _solve(self, users: Users, margins: _Margins | None, method: Method = "search") -> _Choice:
        """Margins need no special solver: give it the high bounds, and ask for that much more."""
        demand, picked = self._demand, list(users)
        channels, min_rates = self._knowledge.channels, demand.min_rates
        if margins is not None:
            ratios = margins.above * margins.below
            channels = channels * np.sqrt(margins.above)[:, None]
            raised = np.minimum(np.log2(1 + self._sinrs * ratios), MAX_RATE)
            min_rates = np.where(ratios == 1, min_rates, raised)
        decision = solve(
            channels[picked],
            min_rates=min_rates[picked],
            max_power_mw=self._limits_mw[picked],
            noise_mw=demand.noise_mw,
            states=self._table,
            method=method,
            objective=demand.objective,
            power_control=demand.power_control,
            warm_start=self._start.decision
            if self._start and self._start.served == users
            else None,
        )
        powers_mw = np.zeros(len(channels)) if demand.power_control else self._limits_mw.copy()
        powers_mw[picked] = decision.powers_mw
        # Decoded first, a user that cannot be silenced disturbs nobody.
        dropped = tuple(user for user in self.everyone if user not in users)
        order = dropped + tuple(users[place] for place in decision.order)
        assert decision.codes is not None
        return _Choice(users, decision, Plan(decision.codes, powers_mw, order, dropped))


def _widened(amplitudes: Floats, spreads: Floats) -> Floats:
    shares = np.divide(spreads, amplitudes, out=np.zeros(len(spreads)), where=amplitudes > 0)
    return np.asarray((1 + shares) ** 2)


def _capped(margins: _Margins, cap: float) -> _Margins:
    return _Margins(np.minimum(margins.above, cap), np.minimum(margins.below, cap))


def _nested(first: Iterable[int], second: Iterable[int]) -> bool:
    return set(first) <= set(second) or set(first) >= set(second)
