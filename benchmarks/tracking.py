"""How well the sounded loop holds the rates, with how many probes, and in how much time."""

import numpy as np
import pytest

from beamloop.controller import Daemon
from benchmarks.markdown import section, table
from benchmarks.tracking_scenes import KINDS, scene, score, street_canyon
from tests.support import public_data

PROMISED = "99%, 99%, {} probes"
# Each row's name, its target, the seeds of each kind of scene, and what sets it apart.
ROWS = (
    ("Slow, complex", PROMISED.format(5), 4, {}),
    ("Slow, power", PROMISED.format(14), 4, {"readings": "power"}),
    ("Fast, complex", PROMISED.format(20), 4, {"speed": 10}),
    ("Fast, power", "", 2, {"speed": 10, "readings": "power"}),
    ("Slow, complex, no line of sight", "", 2, {"channel": "nlos"}),
    ("Fast, complex, no line of sight", "", 2, {"speed": 10, "channel": "nlos"}),
    ("Slow, complex, 3 users at r = 2", "", 2, {"users": 3, "min_rate": 2}),
    ("Slow, complex, N = 256", "", 1, {"elements": 256}),
)
PACED = "Slow, complex, at a period of 20 ms"
TIME_TARGETS = {
    PACED: "1 ms, 5 ms",
    "Slow, complex": "1 ms, 5 ms",
    "Slow, power": "1 ms, 5 ms",
    "Fast, complex": "1 ms, 5 ms",
    "Slow, complex, N = 256": "20 ms",
}


def paced_times_s():
    config = scene(KINDS[0], 0)
    loop = config.loop.model_copy(update={"period_s": 0.02})
    with Daemon(config.model_copy(update={"loop": loop})) as daemon:
        return [report.compute_s for report in daemon.run(500)][30:]


def main():
    results = [
        (name, target, score([scene(k, seed, **options) for k in KINDS for seed in range(seeds)]))
        for name, target, seeds, options in ROWS
    ]
    try:
        file = public_data("rays-nist-qd") / "StreetCanyon" / "qdOutput.json"
    except pytest.skip.Exception as absent:
        street = f"StreetCanyon was left out: {absent}."
    else:
        results.append(("StreetCanyon", "", score([street_canyon(file, s) for s in range(3)])))
        street = """StreetCanyon plays NIST's ray file over -90 dBm of noise. Its users jump to
            a new position in one cycle of 50, and no beam chosen before a jump can allow for it."""
    section(
        "Tracking",
        f"""Default settings on the simulator: two users at r = 3, 32 uncalibrated six-bit elements
        with random offsets, errors of 3° and 0.3 dB a bit and one dead element. Each row averages
        500-cycle runs of separate, crossing and blocked (8 dB) users, scored on the simulator's
        truth after the first 30 cycles. In a slow scene each of four paths drifts by up to 0.0005
        in omega and 0.02 rad a cycle; a fast one moves ten times as far. Perfect knowledge is
        `solve` on the true channels and states. Probes include the verifying one. A false claim is
        a cycle in which a user's verdict was met and its true rate was not. {street}""",
    )
    table(
        ("Scene", "Every rate met", "Of perfect sum rate", "Probes", "Target", "False claims"),
        [
            (
                name,
                f"{result.met:.2%}",
                f"{result.of_perfect:.2%}",
                f"{result.probes:.1f}",
                target,
                f"{result.false_claims} of {len(result.compute_s):,}",
            )
            for name, target, result in results
        ],
    )
    section(
        "Sounded cycle time",
        """The controller's own time in the same cycles: sounding, solving, verifying and
        reporting, less the time spent in the bench. The cycles run back to back, except in the
        last row. There the daemon sleeps between cycles, and each takes longer, probably because
        the processor's caches go cold.""",
    )
    times_s = {name: result.compute_s for name, _, result in results} | {PACED: paced_times_s()}
    table(
        ("Scene", "Median", "99th percentile", "Target"),
        [
            (
                name,
                *(f"{s * 1e3:.2f} ms" for s in np.percentile(each, [50, 99])),
                TIME_TARGETS.get(name, ""),
            )
            for name, each in times_s.items()
        ],
    )
