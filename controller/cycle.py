"""One cycle: sound, solve, apply, verify, report."""

import math
from collections.abc import Sequence
from time import perf_counter
from typing import Protocol

import numpy as np

from ..calibration.file import configured_calibration
from ..drivers.bench import Bench, Measurement
from ..model.arrays import Complexes, Floats, Ints
from ..model.config import Config
from ..model.states import weights_of
from ..model.units import powers_to_dbm
from .planning import Plan, predict
from .report import Report, State
from .setup import Setup
from .verification import Measured, measured_rates, verdicts


class Exchanges(Protocol):
    """The part of a bench that a cycle uses."""

    def apply(
        self, codes: Ints, powers_dbm: Sequence[float | None], order: Sequence[int], hold_s: float
    ) -> Ints: ...

    def measure(self, probes: Ints) -> Measurement: ...


class Controller:
    """The control law on an open bench, with no clock and no recovery; `Daemon` adds those."""

    def __init__(self, config: Config, bench: Bench) -> None:
        self._setup = Setup.of(config, bench.describe(), configured_calibration(config))
        self._bench = bench
        self._cycle = 0

    def step(self) -> Report:
        """Run one cycle, with exactly one `apply`. Errors from the bench pass through."""
        self._cycle += 1
        return run_cycle(self._cycle - 1, self._setup, self._bench)


def run_cycle(cycle: int, setup: Setup, bench: Exchanges) -> Report:
    """Everything reported rests on the codes that were read back, not on those asked for."""
    meter, knowledge, demand = _Meter(bench), setup.knowledge, setup.demand

    knowledge.sound(meter.measure)
    plan = setup.planner.decide(knowledge, demand)
    powers_dbm = powers_to_dbm(plan.powers_mw.tolist(), demand.max_powers_dbm.tolist())
    order = list(plan.order)
    codes = meter.apply(plan.codes, powers_dbm, order, setup.config.loop.hold_s)
    weights = weights_of(knowledge.table(setup.states), codes)
    rates, expected = predict(knowledge, weights, plan.powers_mw, plan.order, demand.noise_mw)
    measured = _verify(setup, plan, codes, weights, meter)
    judged = verdicts(setup, plan, rates, measured)
    if measured is not None and setup.sounded and "contradicted" in judged:
        rates = np.minimum(rates, measured.allowed)

    cycle_s = meter.elapsed_s()
    return Report(
        cycle=cycle,
        state="running" if setup.held_codes is None else "holding",
        users=list(setup.config.names),
        min_rates=demand.min_rates.tolist(),
        rates=rates.tolist(),
        verdicts=judged,
        sum_rate=sum(rates.tolist()),
        feasible=set(judged) <= {"met", "unconfirmed"},
        requested_codes=plan.codes.tolist(),
        codes=codes.tolist(),
        acknowledged=setup.description.acknowledges,
        powers_dbm=powers_dbm,
        order=order,
        expected_rates=expected.tolist(),
        measured_rates=None if measured is None else _nan_as_none(measured.rates),
        probes=meter.probes,
        fault=_read_back_fault(plan.codes, codes),
        cycle_s=cycle_s,
        compute_s=cycle_s - meter.bench_s,
    )


def report_without_beam(cycle: int, setup: Setup, state: State, fault: str | None = None) -> Report:
    """A report that vouches for nothing."""
    users = len(setup.config.users)
    return Report(
        cycle=cycle,
        state=state,
        users=list(setup.config.names),
        min_rates=setup.demand.min_rates.tolist(),
        rates=[0.0] * users,
        verdicts=["unknown"] * users,
        fault=fault,
    )


class _Meter:
    """Counts one cycle's probes, and the time that it spends on the bench."""

    def __init__(self, bench: Exchanges) -> None:
        self.probes = 0
        self._bench = bench
        self.bench_s = 0.0
        self._began = perf_counter()

    def measure(self, probes: Ints) -> Measurement:
        self.probes += len(probes)
        began = perf_counter()
        measurement = self._bench.measure(probes)
        self.bench_s += perf_counter() - began
        return measurement

    def apply(
        self, codes: Ints, powers_dbm: list[float | None], order: list[int], hold_s: float
    ) -> Ints:
        began = perf_counter()
        read_back = self._bench.apply(codes, powers_dbm, order, hold_s)
        self.bench_s += perf_counter() - began
        return read_back

    def elapsed_s(self) -> float:
        return perf_counter() - self._began


def _verify(
    setup: Setup, plan: Plan, codes: Ints, weights: Complexes, meter: _Meter
) -> Measured | None:
    if not setup.config.loop.verify or setup.description.readings == "none":
        return None
    return measured_rates(setup, plan, weights, setup.knowledge.verify(codes, meter.measure))


def _read_back_fault(requested: Ints, read_back: Ints) -> str | None:
    if requested.tolist() == read_back.tolist():
        return None
    wrong = np.flatnonzero(requested != read_back)
    return f"the bench read back other codes at {wrong.size} elements, from element {wrong[0]} on"


def _nan_as_none(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
