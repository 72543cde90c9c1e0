"""A loop on slow channels tries a few of the search's starts in each cycle."""

import numpy as np
import pytest

from beamloop.controller import solve
from beamloop.controller.optimizer import solve_problem
from beamloop.controller.optimizer.problem import checked_problem
from beamloop.model import steering


@pytest.mark.parametrize("seed", range(8))
def test_a_round_of_turns_finds_the_best_beam_from_one_for_other_channels(seed):
    rng = np.random.default_rng(seed)
    paths = [[steering(32, omega) for omega in rng.uniform(-1, 1, 4)] for _ in range(4)]
    channels = np.einsum("kl,kln->kn", rng.normal(size=(4, 4, 2)) @ [0.3, 0.3j], paths)
    asked = {"min_rates": 2, "max_power_mw": 100, "noise_mw": 1, "bits": 6}
    decision, best = solve(channels[:2], **asked), solve(channels[2:], **asked)
    problem = checked_problem(channels[2:], *asked.values(), None)
    for turn in range(5):
        decision = solve_problem(problem, "search", "sum-rate", True, decision, turn=turn)
    assert decision.feasible and decision.sum_rate > best.sum_rate - 0.01
