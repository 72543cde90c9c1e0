import numpy as np
import pytest

from beamloop.drivers import open_bench
from beamloop.model import BenchError
from beamloop.sim import SimBench
from tests.support import make_config

PLACES = np.arange(32)
CHANNELS = np.array([0.9 * np.exp(-0.7j * np.pi * PLACES), 0.2 * np.exp(0.5j * np.pi * PLACES)])
PROBES = np.random.default_rng(0).integers(64, size=(200, 32))
AT_FAR = PLACES * 16 % 64
QUIET = {"reading_noise_dbm": -300}


def bench_with(**sim):
    return SimBench(make_config(sim=sim))


def arriving(codes):
    """√mW at 20 dBm, (..., K)."""
    return 10 * np.exp(2j * np.pi * codes / 64) @ CHANNELS.conj().T / np.sqrt(32)


def test_it_is_the_default_driver():
    assert isinstance(open_bench(make_config()).driver, SimBench)


def test_a_decision_is_scored_by_successive_cancellation():
    bench = bench_with()
    near, far = np.abs(arriving(PROBES[0])) ** 2 * [1, 0.1]
    bench.apply(PROBES[0], [20, 10], [1, 0])
    assert bench.applied.rates == pytest.approx(np.log2([1 + near, 1 + far / (1 + near)]))
    bench.apply(AT_FAR, [None, 20], [0, 1])
    assert bench.applied.rates == pytest.approx([0, np.log2(1 + 4 * 32)])
    bench.safe()
    assert bench.applied is None


def test_the_score_counts_the_decisions_that_met_every_minimum():
    bench = bench_with()
    both = np.round(np.angle(CHANNELS[0] + 4 * CHANNELS[1]) * 32 / np.pi).astype(int) % 64
    sums = []
    for codes, powers_dbm in ((both, [20, 8]), (both, [20, None]), (AT_FAR, [20, 20])):
        bench.apply(codes, powers_dbm, [0, 1])
        sums.append(bench.applied.rates.sum())
    bench.apply(both, [20, 17], [0, 1])
    score = bench.score()
    assert (score.cycles, score.share_met) == (4, 0.25)
    assert score.mean_sum_rate == pytest.approx((sum(sums) + bench.applied.rates.sum()) / 4)
    assert "25.0%" in str(score)


def test_without_power_control_everyone_sends_at_the_limit():
    bench = bench_with(power_control=False)
    bench.apply(AT_FAR, [None, 0], [0, 1])
    assert bench.applied.powers_mw == pytest.approx([100, 100])


def test_complex_readings_share_one_unknown_phase_a_user_and_a_measure():
    bench = bench_with(**QUIET)
    first, second = (bench.measure(PROBES).readings / arriving(PROBES) for _ in range(2))
    assert first == pytest.approx(np.tile(first[0], (200, 1))) and abs(first[0]) == pytest.approx(1)
    assert len({np.round(turn, 3) for turn in (*first[0], *second[0])}) == 4


def test_power_readings_are_in_milliwatts():
    readings = bench_with(readings="power", **QUIET).measure(PROBES).readings
    assert readings == pytest.approx(np.abs(arriving(PROBES)) ** 2)


@pytest.mark.parametrize(("sim", "noise_dbm"), [({}, -20), ({"reading_noise_dbm": 7}, 7)])
def test_readings_carry_the_stated_noise(sim, noise_dbm):
    bench = bench_with(flaws={"dead": list(range(32))}, **sim)
    assert bench.describe().reading_noise_dbm == noise_dbm
    power_dbm = 10 * np.log10(np.mean(np.abs(bench.measure(PROBES).readings) ** 2))
    assert power_dbm == pytest.approx(noise_dbm, abs=0.5)
    assert bench_with(describes_noise=False).describe().reading_noise_dbm is None


def test_a_share_of_the_readings_can_be_lost():
    readings = bench_with(lost_readings=0.25).measure(PROBES).readings
    assert np.isnan(readings).mean() == pytest.approx(0.25, abs=0.06)


def test_a_lagging_receiver_shows_an_earlier_probe_even_of_an_earlier_measure():
    bench = bench_with(readings="power", lag_probes=2, **QUIET)
    readings = np.vstack([bench.measure(part).readings for part in (PROBES[:5], PROBES[5:9])])
    assert readings[2:] == pytest.approx(np.abs(arriving(PROBES[:7])) ** 2)


def test_a_lagging_receiver_shows_an_earlier_scene():
    moving = {"readings": "power", "motion": {"omega_per_s": 1}, **QUIET}
    prompt, late = bench_with(**moving), bench_with(lag_steps=3, **moving)
    for bench, applies in ((prompt, 2), (late, 5)):
        for _ in range(applies):
            bench.apply(AT_FAR, [20, 20], [0, 1])
    then, now = prompt.measure(PROBES), late.measure(PROBES)
    assert now.readings == pytest.approx(then.readings) and now.time_s == pytest.approx(0.04)
    assert not np.allclose(late.channels, prompt.channels)


def test_the_scene_depends_on_the_seed_and_the_applies_but_not_on_the_probes():
    def after(seed, measures):
        bench = bench_with(seed=seed, motion={"doppler_hz": 5})
        for _ in range(measures):
            bench.measure(PROBES)
        bench.apply(AT_FAR, [20, 20], [0, 1])
        return bench.channels.tolist()

    assert after(1, 0) == after(1, 3) != after(2, 0)


@pytest.mark.parametrize(
    ("sim", "request_", "message"),
    [
        ({}, lambda b: b.apply(AT_FAR + 64, [20, 20], [0, 1]), "from 0 to 63"),
        ({}, lambda b: b.apply(AT_FAR, [20, 21], [0, 1]), "above"),
        ({}, lambda b: b.apply(AT_FAR, [20, 20], [1, 1]), "users once"),
        ({"max_probes": 199}, lambda b: b.measure(PROBES), "at most 199"),
        ({"readings": "none"}, lambda b: b.measure(PROBES), "no receiver"),
    ],
)
def test_an_impossible_request_is_refused_and_changes_nothing(sim, request_, message):
    bench = bench_with(**sim)
    with pytest.raises(BenchError, match=message):
        request_(bench)
    assert bench.applied is None and bench.score().cycles == 0
