"""The scenes that the sounded loop is scored on, and the scoring."""

from dataclasses import dataclass

import numpy as np

from beamloop.model import load_config
from beamloop.sim.trials import run_trial

KINDS = ("separate", "crossing", "blocked")
SETTLING = 30  # cycles that are not scored
FLAWS = {
    "phase_offset_deg": 180,
    "gain_spread_db": 1,
    "bit_phase_deg": 3,
    "bit_gain_db": 0.3,
    "dead": [11],
}


def scene(kind, seed, *, speed=1, users=2, elements=32, min_rate=3, **sim):
    """Four paths a user, each drifting by up to `speed` times 0.0005 and 0.02 rad a cycle."""
    motion = {"omega_per_s": 0.025 * speed, "doppler_hz": 0.16 * speed}
    if kind == "crossing":
        motion["crossing_s"] = 5 / speed**0.5
    if kind == "blocked":
        sim["blockages"] = [{"user": f"u{seed % users}", "start_s": 4, "duration_s": 2}]
    sim = {"seed": seed, "flaws": FLAWS, "motion": motion} | sim
    return _config(sim, users=users, elements=elements, min_rate=min_rate, noise_dbm=0)


def street_canyon(file, seed):
    """Two users who jump to the file's next position each second, and drift in between."""
    motion = {"omega_per_s": 0.025, "doppler_hz": 0.16}
    sim = {"seed": seed, "flaws": FLAWS, "motion": motion, "rays": {"file": str(file)}}
    return _config(sim, users=2, elements=32, min_rate=3, noise_dbm=-90)


def _config(sim, *, users, elements, min_rate, noise_dbm):
    asked = {"max_power_dbm": 20, "min_rate": min_rate}
    return load_config(
        {
            "array": {"elements": elements, "bits": 6},
            "noise_dbm": noise_dbm,
            "users": [{"name": f"u{user}", **asked} for user in range(users)],
            "sim": sim,
        }
    )


@dataclass(frozen=True)
class Result:
    """Figures over the scored cycles, and the controller's own time for each."""

    met: float
    false_claims: int
    of_perfect: float
    probes: float
    compute_s: np.ndarray


def score(configs, cycles=500):
    scored = [cycle for config in configs for cycle in list(run_trial(config, cycles))[SETTLING:]]
    return Result(
        met=np.mean([cycle.met for cycle in scored]),
        false_claims=sum(map(_claims_falsely, scored)),
        of_perfect=sum(cycle.true_rates.sum() for cycle in scored)
        / sum(cycle.perfect_sum_rate for cycle in scored),
        probes=np.mean([cycle.report.probes for cycle in scored]),
        compute_s=np.array([cycle.report.compute_s for cycle in scored]),
    )


def _claims_falsely(cycle):
    claimed = np.array(cycle.report.verdicts) == "met"
    return (claimed & (cycle.true_rates < np.array(cycle.report.min_rates) - 1e-9)).any()
