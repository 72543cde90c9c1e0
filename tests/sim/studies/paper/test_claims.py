import pytest

from beamloop.sim.studies import reproduce_paper
from beamloop.sim.studies.paper.claims import judge
from tests.support import ROOT


def verdicts(**tables):
    return [(row["measured"], row["holds"]) for row in judge(tables)]


@pytest.mark.parametrize(
    ("designed", "verdict"), [(8, ("within 0.97 dB", True)), (20, ("within 3.01 dB", False))]
)
def test_a_pattern_is_judged_only_towards_the_users(designed, verdict):
    rows = [
        {"omega": -0.7, "ideal_gain": 10, "designed_gain": designed},
        {"omega": 0, "ideal_gain": 0, "designed_gain": 1},
        {"omega": 0.5, "ideal_gain": 2, "designed_gain": 2},
    ]
    assert verdicts(fig2=rows) == [("at least 2.00 times that", True), verdict]


def test_a_claim_must_hold_at_every_point():
    names = ("elements", "user1_error", "user2_error", "sum_error", "lemma1_ratio")
    rows = [(40, 0.1, 0, 0.09, 0.9), (56, 0.12, 0.02, 0.11, 0.9), (64, 0.1, 0, 0.09, 0.85)]
    assert verdicts(fig4=[dict(zip(names, row, strict=True)) for row in rows]) == [
        ("at most 0.02", False),
        ("0.100 to 0.120", True),
        ("0.090 to 0.110", False),
        ("1.2 times, for 1.4 times the antennas", True),
        ("from 0.1 to at most 0.12", False),
        ("0.85 to 0.90 of N", True),
    ]


def test_without_a_feasible_draw_a_claim_is_untested():
    names = (
        "channels",
        "share_infeasible",
        "theoretical_sum_rate",
        "practical_sum_rate",
        "oma_sum_rate",
    )
    rows = [("los", 0.5, 12.5, 12, 10), ("los", 1, None, None, None), ("nlos", 1, None, None, None)]
    assert verdicts(fig7=[dict(zip(names, row, strict=True)) for row in rows]) == [
        ("within 0.500", False),
        ("by 2.00 to 2.00", True),
        *[("no feasible draw", None)] * 2,
    ]


def test_one_counterexample_refutes_a_theorem():
    sound = {"share_better_with_less_power": 0, "share_above_lemma1": 0}
    rows = [
        sound | {"separation": 0.01, "share_only_paper_missed": 0.001},
        sound | {"separation": 0.5, "share_only_paper_missed": 0},
    ]
    refuted = ("0.1% of draws at ΔΩ = 0.01", False)
    assert verdicts(separation=rows) == [("none", True), ("none", True), refuted]


def test_user_counts_beyond_the_papers_method_do_not_judge_it():
    rows = [
        {"users": 4, "share_only_paper_missed": 0},
        {"users": 5, "share_only_paper_missed": None},
    ]
    assert verdicts(users=rows) == [("none", True)]


def test_the_manual_shows_what_the_figures_without_draws_measure_today():
    page = (ROOT / "docs" / "studies.md").read_text("utf-8")
    for row in reproduce_paper(only="fig2,fig3,fig5,fig6", workers=0).claims:
        *cells, holds = row.values()
        assert f"| {' | '.join(cells)} | {'yes' if holds else '**no**'} |" in page
