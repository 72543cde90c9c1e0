"""One decision for a configuration, with its proof and its picture. No bench is involved."""

from pathlib import Path

import numpy as np
from pydantic import BaseModel

from ..calibration.file import configured_states
from ..model.arrays import Floats
from ..model.config import Config
from ..model.files.figures import COLOURS, figure
from ..model.geometry import beam_pattern, omega_of
from ..model.limits import MAX_RATE
from ..model.rates import shortfalls
from ..model.states import weights_of
from ..model.units import from_db, powers_to_dbm, to_db
from .demand import Demand
from .knowledge import KnownChannels
from .optimizer import compile_kernels, solve, sum_rate_bound
from .planning import predict


class Solution(BaseModel):
    """The JSON of `beamloop solve`. `sum_rate_bound` is None if that is proven impossible."""

    users: list[str]
    codes: list[int]
    powers_dbm: list[float | None]
    order: list[int]
    rates: list[float]
    min_rates: list[float]
    shortfalls: list[float]
    sum_rate: float
    feasible: bool
    sum_rate_bound: float | None
    proven_impossible: bool


def solve_config(config: Config, power_control: bool = True) -> Solution:
    """Rates and the bound are those left after `loop.margin_db`, as in the loop."""
    channels, states = config.known_channels(), configured_states(config)
    demand = Demand.of(config, power_control)
    limits_mw, margin = from_db(demand.max_powers_dbm), float(from_db(config.loop.margin_db))
    # With every gain at its high bound, a user at its low bound needs margin² times the SINR.
    raised = np.minimum(np.log2(1 + (2**demand.min_rates - 1) * margin**2), MAX_RATE)
    compile_kernels()
    decision = solve(
        channels,
        min_rates=demand.min_rates if margin == 1 else raised,
        max_power_mw=limits_mw,
        noise_mw=demand.noise_mw / margin,
        states=states,
        method=demand.method,
        objective=demand.objective,
        power_control=power_control,
    )
    # No decision assures more than it would give with every gain at its low bound.
    bound = sum_rate_bound(
        channels,
        min_rates=demand.min_rates,
        max_power_mw=limits_mw,
        noise_mw=demand.noise_mw * margin,
        states=states,
    )
    known = KnownChannels(channels, config.loop.margin_db)
    rates, _ = predict(known, decision.weights, decision.powers_mw, decision.order, demand.noise_mw)
    short = shortfalls(rates, demand.min_rates)
    return Solution(
        users=list(config.names),
        codes=decision.codes,
        powers_dbm=powers_to_dbm(decision.powers_mw, demand.max_powers_dbm),
        order=decision.order,
        rates=rates,
        min_rates=demand.min_rates,
        shortfalls=short,
        sum_rate=rates.sum(),
        feasible=not short.any(),
        sum_rate_bound=None if bound == -np.inf else bound,
        proven_impossible=bound == -np.inf,
    )


def draw_beam(config: Config, solution: Solution, path: Path) -> None:
    """The beam pattern, with a line at each user's strongest path and a dot at every path."""
    weights = weights_of(configured_states(config), solution.codes)

    def gain_db(omegas: Floats) -> Floats:
        return to_db(np.maximum(beam_pattern(weights, omegas, config.array.spacing), 1e-30))

    angles_deg = np.linspace(-90, 90, 1801)
    pattern_db = gain_db(omega_of(angles_deg))
    with figure(path, (9, 4.8)) as drawing:
        axes = drawing.subplots()
        axes.plot(angles_deg, pattern_db, color="0.2", lw=1.2)
        peak_db = pattern_db.max()
        for index, (user, colour) in enumerate(zip(config.users, COLOURS, strict=False)):
            gains, omegas = np.array([each.gain_and_omega() for each in user.paths]).T
            at_deg, at_db = np.degrees(np.arcsin(omegas.real)), gain_db(omegas.real)
            rate, minimum = solution.rates[index], solution.min_rates[index]
            label = f"User {user.name}: {rate:.2f} bit/s/Hz (minimum {minimum:g})"
            axes.axvline(at_deg[np.abs(gains).argmax()], color=colour, ls="--", lw=1)
            axes.plot(at_deg, at_db, "o", color=colour, label=label)
            peak_db = max(peak_db, at_db.max())
        outcome = "" if solution.feasible else ", best effort"
        axes.set(
            title=f"{len(weights)} elements, sum rate {solution.sum_rate:.2f} bit/s/Hz{outcome}",
            xlabel="Angle from broadside (°)",
            ylabel="Array gain (dB)",
            xlim=(-90, 90),
            xticks=range(-90, 91, 30),
            ylim=(peak_db - 45, peak_db + 3),
        )
        drawing.legend(loc="outside lower center", ncols=2)
