"""The error of a calibrated table against the simulator's hidden one."""

import time

import numpy as np

from beamloop import calibration
from beamloop.model import BenchError, load_config
from beamloop.sim import SimBench

from .markdown import section, table

SNR_DB, ANGLE_DEG, POWER_DBM = 25, 20, 20
FLAWS = {"phase_offset_deg": 180, "gain_spread_db": 1, "bit_phase_deg": 3, "bit_gain_db": 0.25}
WAYS = (("fit", "complex"), ("fit", "power"), ("rev", "power"))
TROUBLES = {
    "one probe a `measure`": {"max_probes": 1},
    "10% of readings lost": {"lost_readings": 0.1},
    "a stuck element and a stuck bit": {
        "flaws": FLAWS | {"stuck": [5], "stuck_bits": [{"element": 9, "bit": 3}]}
    },
}


def trial(elements, probes, method, sim):
    """RMS degrees, RMS dB and CPU seconds of one calibration."""
    user = {"name": "source", "max_power_dbm": POWER_DBM, "min_rate": 0}
    config = load_config(
        {
            "array": {"elements": elements, "bits": 6},
            "noise_dbm": 0,
            "users": [user | {"paths": [{"gain": 1, "angle_deg": ANGLE_DEG}]}],
            "sim": {"reading_noise_dbm": POWER_DBM - SNR_DB, "flaws": FLAWS | {"dead": [5]}} | sim,
        }
    )
    bench, began = SimBench(config), time.process_time()
    found = calibration.calibrate(
        config, source="source", angle_deg=ANGLE_DEG, probes=probes, method=method, bench=bench
    )
    spent_s = time.process_time() - began
    # REV may call a live element dead, which has no error in degrees or dB.
    live = bench.states.any(axis=1) & found.states.any(axis=1)
    ratios = found.states[live] / bench.states[live]
    degrees = np.angle(ratios * ratios.sum().conjugate(), deg=True)
    return (
        np.sqrt(np.mean(degrees**2)),
        np.sqrt(np.mean((20 * np.log10(abs(ratios))) ** 2)),
        spent_s,
    )


def trials(arrays, elements, probes, method, **sim):
    """(arrays, 3) results, or None if the readings were refused for any array."""
    try:
        return np.array([trial(elements, probes, method, sim | {"seed": s}) for s in range(arrays)])
    except BenchError:
        return None


def errors(results, summary=np.mean):
    return "refused" if results is None else "{:.2f}°, {:.3f} dB".format(*summary(results, axis=0))


def against_probes(arrays, elements, counts):
    rows = []
    for probes in counts:
        results = [trials(arrays, elements, probes, way, readings=kind) for way, kind in WAYS]
        slowest_s = max(result[:, 2].max() for result in results if result is not None)
        rows.append([elements, f"{probes:,}", *map(errors, results), f"{slowest_s:.1f} s"])
    return rows


def main():
    section(
        "Calibration",
        f"""Simulated six-bit shifters with random offsets, 1 dB of gain spread, 3° and 0.25 dB of
        error a bit and one dead element. The mean reading through random codes is {SNR_DB} dB
        above the noise. Errors are RMS over every state of every live element against the hidden
        table, with only the common phase removed, and are means over 8 arrays (2 of 256 elements).
        REV assumes perfect steps, and turns each element against the beam that ideal shifters
        would aim at the source. The time is the most CPU that any one run in the row took,
        probes included.""",
    )
    table(
        ["Elements", "Probes", "Fit, complex", "Fit, power", "REV, power", "Time"],
        against_probes(8, 32, (256, 512, 1024, 2048, 4096, 8192))
        + against_probes(2, 256, (8192, 24576)),
    )
    kinds = ("complex", "power")
    worst = [errors(trials(16, 32, 4096, "fit", readings=kind), np.max) for kind in kinds]
    rows = [["the worst of 16 arrays", *worst]]
    for trouble, sim in TROUBLES.items():
        results = (trials(8, 32, 4096, "fit", readings=kind, **sim) for kind in kinds)
        rows.append([trouble, *map(errors, results)])
    table(["32 elements, 4,096 probes", "Fit, complex", "Fit, power"], rows)
