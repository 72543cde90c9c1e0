"""What the paper's text claims, beside what was measured.

The paper seldom gives a number, so each of its words has one reading here, used for every claim.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ....model.arrays import Floats
from ....model.units import to_db
from ..tables import Table, column, select
from .beams import FINE_PHASES, OMEGAS

CLOSE_DB = 1.0  # "close", "small" and "roughly"
CLOSE_RATE = 1 / 3  # what 1 dB is worth, in bit/s/Hz
VERY_CLOSE_RATE = 0.1
SIGNIFICANT_RATE = 1.0
EQUAL = 0.01  # "equal", "near zero" and "the best", as a share
FLAT = 0.1  # "almost does not increase", as a share


class _Claim(NamedTuple):
    claim: str
    test: str
    measured: str
    holds: bool | np.bool_ | None
    source: str = ""  # by default, the figure that is measured


def judge(tables: Mapping[str, Table]) -> Table:
    """A row for each claim that these tables test. `holds` is None if no draw could tell."""
    return [
        {
            "source": claim.source or name.replace("fig", "Fig. "),
            "claim": claim.claim,
            "test": claim.test,
            "measured": claim.measured,
            "holds": None if claim.holds is None else bool(claim.holds),
        }
        for name, claims in _CLAIMS.items()
        if name in tables
        for claim in claims(tables[name])
    ]


def _span(values: Floats, form: str = ".2f") -> str:
    return f"{values.min():{form}} to {values.max():{form}}"


def _patterns(table: Table) -> Iterator[_Claim]:
    towards = [row for row in table if row["omega"] in OMEGAS]
    gap_db = np.abs(to_db(column(towards, "ideal_gain") / column(towards, "designed_gain"))).max()
    yield _Claim(
        "The designed pattern is close to the ideal one towards the users",
        f"within {CLOSE_DB:g} dB",
        f"within {gap_db:.2f} dB",
        gap_db <= CLOSE_DB,
    )


def _gains(table: Table) -> Iterator[_Claim]:
    ideal, designed = column(table, "ideal_user1_gain"), column(table, "designed_user1_gain")
    loss = (1 - designed / column(table, "fine_user1_gain")).max()
    yield _Claim(
        "M = 20 phases are enough for the best solution",
        f"user 1's gain within {EQUAL:.0%} of that with M = {FINE_PHASES}",
        f"within {loss:.2%}",
        loss <= EQUAL,
    )
    error = np.abs(column(table, "designed_user2_gain") / column(table, "ideal_user2_gain") - 1)
    yield _Claim(
        "User 2's designed gain equals the ideal",
        f"within {EQUAL:.0%}",
        f"within {100 * error.max():.2g}%",
        error.max() <= EQUAL,
    )
    gaps_db = to_db(ideal / designed)
    yield _Claim(
        "User 1's gain has a small gap to the ideal",
        f"within {CLOSE_DB:g} dB",
        f"{_span(gaps_db)} dB",
        gaps_db.max() <= CLOSE_DB,
    )
    yield _flat("That gap, in dB,", table, gaps_db)
    yield _flat("That gap, as a difference of gains,", table, ideal - designed)
    modulus = column(table, "least_modulus").min()
    yield _Claim(
        "The relaxed problem's solution has constant modulus",
        f"every weight within {EQUAL:.0%} of 1/√N",
        f"the least is {modulus:.4f}/√N",
        modulus >= 1 - EQUAL,
        "Theorem 2",
    )


def _flat(subject: str, table: Table, values: Floats) -> _Claim:
    sizes = column(table, "elements")
    knee, beyond = values[sizes == 40][0], values[sizes > 40].max()
    return _Claim(
        f"{subject} almost stops growing beyond N = 40",
        f"grows by {FLAT:.0%} or less up to N = {sizes.max():g}",
        f"from {knee:.3g} to at most {beyond:.3g}",
        beyond <= (1 + FLAT) * knee,
    )


def _errors(table: Table) -> Iterator[_Claim]:
    first, second, total = (column(table, f"{name}_error") for name in ("user1", "user2", "sum"))
    yield _Claim(
        "User 2's relative gain error is near zero",
        f"{EQUAL:g} or less",
        f"at most {second.max():.2g}",
        second.max() <= EQUAL,
    )
    yield _Claim(
        "User 1's relative gain error is roughly 0.1",
        "0.1 to one decimal",
        _span(first, ".3f"),
        np.abs(first - 0.1).max() <= 0.05,
    )
    yield _Claim(
        "The sum gain's relative error is no more than 0.1",
        "0.1 or less",
        _span(total, ".3f"),
        total.max() <= 0.1,
    )
    yield _flat("User 1's error", table, first)
    ratios = column(table, "lemma1_ratio")
    yield _Claim(
        "The users' array gains add up to roughly N",
        f"within {CLOSE_DB:g} dB, on Fig. 4's draws",
        f"{_span(ratios)} of N",
        np.abs(to_db(ratios)).max() <= CLOSE_DB,
        "Lemma 1",
    )


def _rates(table: Table) -> Iterator[_Claim]:
    gap = max(
        np.abs(column(table, f"bound_{name}_rate") - column(table, f"designed_{name}_rate")).max()
        for name in ("user1", "user2", "sum")
    )
    yield _Claim(
        "Both rates and their sum are close to the bound",
        f"within {CLOSE_RATE:.2f} bit/s/Hz",
        f"within {gap:.2f}",
        gap <= CLOSE_RATE,
    )
    error = np.abs(column(table, "designed_user2_rate") / column(table, "min_rate") - 1).max()
    yield _Claim(
        "User 2's rate always equals its minimum",
        f"within {EQUAL:.0%}",
        f"within {100 * error:.2g}%",
        error <= EQUAL,
    )
    shares = column(table, "user1_gain_share")
    yield _Claim(
        "Most beam gain goes to user 1", "more than half", _span(shares, ".1%"), shares.min() > 0.5
    )


def _rates_and_order(table: Table) -> Iterator[_Claim]:
    yield from _rates(table)
    leads = column(table, "bound_sum_rate") - column(table, "other_order_sum_rate")
    yield _Claim(
        "With ideal beams, it is best to decode the stronger user first",
        "a higher sum rate at each point of Fig. 5",
        f"higher by {_span(leads)}",
        leads.min() > 0,
        "Theorem 1",
    )


def _comparison(table: Table) -> Iterator[_Claim]:
    for kind in ("los", "nlos"):
        rows = [row for row in select(table, {"channels": kind}) if row["share_infeasible"] < 1]
        practical = column(rows, "practical_sum_rate")
        gaps = np.abs(column(rows, "theoretical_sum_rate") - practical)
        leads = practical - column(rows, "oma_sum_rate")
        yield _Claim(
            f"Theoretical NOMA is very close to practical NOMA ({kind.upper()})",
            f"within {VERY_CLOSE_RATE:g} bit/s/Hz",
            f"within {gaps.max():.3f}" if rows else "no feasible draw",
            gaps.max() <= VERY_CLOSE_RATE if rows else None,
        )
        yield _Claim(
            f"NOMA is significantly better than OMA ({kind.upper()})",
            f"by {SIGNIFICANT_RATE:g} bit/s/Hz or more at each point",
            f"by {_span(leads)}" if rows else "no feasible draw",
            leads.min() >= SIGNIFICANT_RATE if rows else None,
        )


def _close_users(table: Table) -> Iterator[_Claim]:
    for source, claim, test, name in (
        (
            "Theorem 3",
            "If the minimums can be met, the method meets them",
            "no draw in which only the search meets them",
            "share_only_paper_missed",
        ),
        (
            "Section III-B",
            "The sum rate with ideal beams is an upper bound",
            "no draw in which the search meets the minimums and exceeds it",
            "share_above_lemma1",
        ),
    ):
        worst = table[int(column(table, name).argmax())]
        found = f"{worst[name]:.0%} of draws at ΔΩ = {worst['separation']:g}"
        yield _Claim(claim, test, found if worst[name] else "none", not worst[name], source)


_CLAIMS: dict[str, Callable[[Table], Iterator[_Claim]]] = {
    "fig2": _patterns,
    "fig3": _gains,
    "fig4": _errors,
    "fig5": _rates_and_order,
    "fig6": _rates,
    "fig7": _comparison,
    "fig8": _comparison,
    "separation": _close_users,
}
