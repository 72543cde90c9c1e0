import numpy as np
import pytest

from beamloop.model import InputError
from beamloop.sim import SimBench
from beamloop.sim.channels import random_paths
from tests.support import make_config

PLACES = np.arange(32)


def wave(omega):
    return np.exp(1j * np.pi * omega * PLACES)


def history(steps, **sim):
    """The true channels, (steps + 1, K, N), from before the first apply."""
    bench = SimBench(make_config(sim=sim))
    seen = [bench.channels]
    for _ in range(steps):
        bench.apply(np.zeros(32, int), [20, 20], [0, 1])
        seen.append(bench.channels)
    return np.array(seen)


def bearings(channels):
    return np.angle(channels[..., 1] / channels[..., 0]) / np.pi


def test_hidden_paths_replace_the_configured_ones_and_move_at_their_own_rates():
    paths = [
        {"user": "far", "gain": 0.5, "omega": 0.1, "omega_per_s": 0.5, "doppler_hz": 2},
        {"user": "far", "gain_db": -20, "angle_deg": 30, "doppler_hz": -1},
    ]
    near, far = history(10, paths=paths)[-1]
    assert near == pytest.approx(0.9 * wave(-0.7))
    turn = np.exp(2j * np.pi * 0.2)
    assert far == pytest.approx(0.5 * turn**2 * wave(0.2) + 0.1 / turn * wave(0.5))


def test_paths_drift_steadily_within_the_stated_rates():
    seen = history(5, motion={"omega_per_s": 0.5, "doppler_hz": 1})
    for steps, most in (
        (np.diff(bearings(seen), axis=0), 0.01),
        (np.angle(seen[1:, :, 0] / seen[:-1, :, 0]), 0.04 * np.pi),
    ):
        assert steps == pytest.approx(np.tile(steps[0], (5, 1)))
        assert np.all((abs(steps) > 0) & (abs(steps) <= most)) and steps[0, 0] != steps[0, 1]


def test_a_path_that_reaches_the_arrays_axis_turns_back():
    paths = [{"user": "far", "gain": 1, "omega": 0.93, "omega_per_s": 2.5}]
    assert bearings(history(3, paths=paths))[:, 1] == pytest.approx([0.93, 0.98, 0.97, 0.92])


def test_crossing_users_meet_at_the_stated_time():
    near, far = bearings(history(20, motion={"omega_per_s": 0.5, "crossing_s": 0.2})).T
    assert (near - far)[[0, 10, 20]] == pytest.approx([-0.2, 0, 0.2])


def test_a_blockage_is_timed_and_can_repeat():
    blockage = {"user": "far", "start_s": 0.06, "duration_s": 0.04, "every_s": 0.1, "loss_db": 20}
    sizes = np.abs(history(10, blockages=[blockage])[:, :, 0])
    assert sizes[:, 1] / 0.2 == pytest.approx([1, 1, 1, 0.1, 0.1, 1, 1, 1, 0.1, 0.1, 1])
    assert sizes[:, 0] == pytest.approx(0.9)


@pytest.mark.parametrize(("which", "lesser"), [("strongest", 0.3), ("all", 0.03)])
def test_a_blockage_hits_the_strongest_path_or_all(which, lesser):
    paths = [{"user": "far", "gain": 0.3, "omega": 0}, {"user": "far", "gain": 1, "omega": 0.5}]
    far = history(0, paths=paths, blockages=[{"user": "far", "loss_db": 20, "paths": which}])[0, 1]
    assert far == pytest.approx(lesser * wave(0) + 0.1 * wave(0.5))


@pytest.mark.parametrize(("kind", "powers"), [("los", [1, *[10**-1.5] * 3]), ("nlos", [0.25] * 4)])
def test_random_channels_have_the_papers_path_powers(kind, powers):
    rng = np.random.default_rng(0)
    gains = np.array([random_paths(rng, 2, kind)[0] for _ in range(1000)])
    assert np.mean(abs(gains) ** 2, axis=0) == pytest.approx(np.outer([1, 0.09], powers), rel=0.12)


@pytest.mark.parametrize(
    ("sim", "message"),
    [
        ({"blockages": [{"user": "nobody"}]}, r"blockages\[0\].user is nobody; the users are"),
        ({"paths": [{"user": "x", "gain": 1, "omega": 0}]}, r"paths\[0\].user is x"),
        ({"motion": {"crossing_s": 1}}, "crossing_s needs two users, and an omega_per_s"),
        ({"moton": {}}, "moton"),
    ],
)
def test_a_scene_that_makes_no_sense_is_refused(sim, message):
    with pytest.raises(InputError, match=message):
        history(0, **sim)
