import numpy as np
import pytest

from beamloop.controller import solve, sum_rate_bound

from . import cases, truth

POWERS = {"max_power_mw": 100, "noise_mw": 1}


@pytest.mark.parametrize(("users", "count"), [(1, 6), (2, 18), (3, 6), (4, 3)])
def test_no_beam_beats_the_bound_even_at_barely_possible_rates(users, count):
    for seed in range(count):
        problem, snrs = cases.small_problem(seed + users, users, 5, 2)
        assert sum_rate_bound(**problem) >= truth.best_sum_rate(snrs, problem["min_rates"]) > 0


def test_the_bound_holds_for_any_table():
    for seed in range(30):
        problem = cases.awkward_problem(seed, most_users=4, most_elements=4)
        if problem["states"] is not None:
            min_rates = problem.pop("min_rates")
            best = truth.best_sum_rate(truth.all_snrs(**problem), min_rates)
            assert sum_rate_bound(**problem, min_rates=min_rates) >= best


@pytest.mark.parametrize("users", [6, 8])
def test_the_bound_holds_for_many_users(users):
    problem = cases.multi_beam_problem(0, users, 16)
    decision = solve(**problem)
    assert decision.feasible
    assert decision.sum_rate <= sum_rate_bound(**problem) < decision.sum_rate + 2


def test_for_two_users_and_six_bits_it_is_close_to_the_decision():
    problems = [cases.usual_problem(seed) | {"bits": 6} for seed in range(12)]
    gaps = [sum_rate_bound(**problem) - solve(**problem).sum_rate for problem in problems]
    assert min(gaps) >= 0
    assert np.mean(gaps) < 0.02


@pytest.mark.parametrize("magnitude", [1, 1e-7])
def test_it_holds_for_close_users_where_lemma_1_does_not(magnitude):
    channels = magnitude * cases.paths(32, [0.9, 0.6], [0.30, 0.31])
    bound = sum_rate_bound(channels, min_rates=3, max_power_mw=100, noise_mw=magnitude**2)
    best = truth.best_free_sum_rate(channels, 3, 100, magnitude**2)
    assert 11.34 < best <= bound < best + 0.01


def test_rates_just_out_of_reach_together_are_proven_impossible():
    channels = cases.paths(32, [0.9, 0.2], [-0.7, 0.5])
    fair = solve(channels, min_rates=0, objective="max-min", **POWERS).rates.min()
    assert sum_rate_bound(channels, min_rates=fair, **POWERS) >= 2 * fair
    assert sum_rate_bound(channels, min_rates=fair + 0.01, **POWERS) == -np.inf


def test_a_silent_user_is_impossible_only_if_it_asks():
    channels = cases.paths(8, [1, 0], [0, 0])
    assert sum_rate_bound(channels, min_rates=[1, 0.1], **POWERS) == -np.inf
    assert sum_rate_bound(channels, min_rates=[1, 0], **POWERS) == pytest.approx(np.log2(801))
