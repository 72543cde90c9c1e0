import json

import numpy as np
import pytest

from beamloop.model import InputError
from beamloop.sim import SimBench
from tests.support import make_config, public_data

PLACES = np.arange(32)


def link(node, **changes):
    """Two time steps of one ray, a quarter of a 60 GHz wave long, that arrives on the horizon."""
    steps = {"Delay": 0.25 / 60e9, "Gain": -80, "Phase": np.pi, "AOAEL": 90}
    fields = {name: [[value], [value]] for name, value in steps.items()}
    return {"TX": node, "RX": 0, "PAA_TX": 0, "PAA_RX": 0, **fields, "AOAAZ": [[30], [0]]} | changes


def lines(*links):
    return "".join(json.dumps(one) + "\n" for one in links)


@pytest.fixture
def play(tmp_path):
    def play(text, encoding="utf-8", **rays):
        (tmp_path / "qd.json").write_text(text, encoding)
        return SimBench(make_config(sim={"rays": {"file": str(tmp_path / "qd.json"), **rays}}))

    return play


@pytest.mark.parametrize(
    ("rays", "zenith_deg", "omega"),
    [
        ({}, 90, 0.5),
        ({"azimuth_deg": 60}, 90, -0.5),
        ({}, 30, 0.25),
        ({"tilt_deg": 90}, 60, 0.5),
    ],
)
def test_a_ray_becomes_a_path_as_the_array_is_turned(play, rays, zenith_deg, omega):
    bench = play(lines(link(1, AOAEL=[[zenith_deg]] * 2), link(2)), **rays)
    assert bench.channels[0] == pytest.approx(1e-4j * np.exp(1j * np.pi * omega * PLACES))


def test_time_steps_are_played_in_a_loop(play):
    bench = play(lines(link(1), link(2)), frame_s=0.04)
    omegas = []
    for _ in range(5):
        bench.apply(np.zeros(32, int), [20, 20], [0, 1])
        omegas.append(np.angle(bench.channels[0, 1] / bench.channels[0, 0]) / np.pi)
    assert omegas == pytest.approx([0.5, 0, 0, 0.5, 0.5])


def test_users_take_the_chosen_uplinks_and_a_step_may_have_no_rays(play):
    none = {name: [[], []] for name in ("Delay", "Gain", "Phase", "AOAEL", "AOAAZ")}
    downlink = link(0, RX=3)
    bench = play(lines(downlink, link(1), link(2, **none), link(3, Gain=[-60, -60])), nodes=[3, 2])
    assert np.abs(bench.channels[:, 0]) == pytest.approx([1e-3, 0])


def test_a_file_that_an_editor_has_rewritten_reads_the_same(play):
    plain = play(lines(link(1), link(2))).channels
    assert np.array_equal(play(json.dumps([link(1), link(2)], indent=2), "utf-16").channels, plain)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines(link(0, RX=1)), "are: none"),
        (lines(link(1)), "one node for each of the 2 users"),
        (lines(link(1), link(2))[:-9], "line 2: not complete JSON"),
        (lines(link(1), {"Node": 0}), "line 2: not a Q-D link"),
        (lines(link(1), link(1)), "line 2: a second link from node 1"),
        (lines(link(1), link(2, Gain=None)), "line 2: Gain is missing"),
        (lines(link(1), link(2, Gain=[[-80]])), "same number of time steps"),
        (lines(link(1), link(2, Gain=[[-80], [-80, -90]])), "line 2: time step 1"),
        (lines(link(1), link(2, Phase=[[np.nan], [0]])), "line 2: time step 0"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_with_its_line(play, text, message):
    with pytest.raises(InputError, match=message):
        play(text)


def test_the_hotel_lobby_has_the_strength_of_its_rays():
    file = public_data("rays-nist-qd") / "HotelLobby" / "qdOutput.json"
    uplinks = {
        one["TX"]: one for one in map(json.loads, file.read_text().splitlines()) if not one["RX"]
    }
    bench = SimBench(make_config(sim={"rays": {"file": str(file), "nodes": [4, 2]}}))
    for channel, node in zip(bench.channels, (4, 2), strict=True):
        total = np.sum(10 ** (np.array(uplinks[node]["Gain"][0]) / 10))
        assert 0.3 < np.mean(np.abs(channel) ** 2) / total < 3
