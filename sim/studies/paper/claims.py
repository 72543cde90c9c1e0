"""What the paper's text claims, beside what was measured."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ....model.units import to_db
from ..tables import Table, column, select
from .beams import FINE_PHASES, OMEGAS
from .verdicts import (
    CLOSE_DB,
    CLOSE_RATE,
    EQUAL,
    SIGNIFICANT_RATE,
    VERY_CLOSE_RATE,
    Claim,
    grows_slowly,
    never,
    span,
    stops_growing,
)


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


def _patterns(table: Table) -> Iterator[Claim]:
    towards = [row for row in table if row["omega"] in OMEGAS]
    least = column(towards, "designed_gain").min()
    yield Claim(
        "The gains towards the users are significant",
        "more than one antenna's",
        f"at least {least:.2f} times that",
        least > 1,
    )
    gap_db = np.abs(to_db(column(towards, "ideal_gain") / column(towards, "designed_gain"))).max()
    yield Claim(
        "The designed pattern is close to the ideal one towards the users",
        f"within {CLOSE_DB:g} dB",
        f"within {gap_db:.2f} dB",
        gap_db <= CLOSE_DB,
    )


def _gains(table: Table) -> Iterator[Claim]:
    ideal, designed = column(table, "ideal_user1_gain"), column(table, "designed_user1_gain")
    loss = (1 - designed / column(table, "fine_user1_gain")).max()
    yield Claim(
        "M = 20 phases are enough for the best solution",
        f"user 1's gain within {EQUAL:.0%} of that with M = {FINE_PHASES}",
        f"within {loss:.2%}",
        loss <= EQUAL,
    )
    error = np.abs(column(table, "designed_user2_gain") / column(table, "ideal_user2_gain") - 1)
    yield Claim(
        "User 2's designed gain equals the ideal",
        f"within {EQUAL:.0%}",
        f"within {error.max():.2%}",
        error.max() <= EQUAL,
    )
    gaps_db = to_db(ideal / designed)
    yield Claim(
        "User 1's gain has a small gap to the ideal",
        f"within {CLOSE_DB:g} dB",
        f"{span(gaps_db)} dB",
        gaps_db.max() <= CLOSE_DB,
    )
    yield grows_slowly("That gap, in dB,", table, gaps_db, 40)
    yield stops_growing("That gap, in dB,", table, gaps_db)
    yield stops_growing("That gap, as a difference of gains,", table, ideal - designed)
    modulus = column(table, "least_modulus").min()
    yield Claim(
        "The relaxed problem's solution has constant modulus",
        f"every weight within {EQUAL:.0%} of 1/√N",
        f"the least is {modulus:.4f}/√N",
        modulus >= 1 - EQUAL,
        "Theorem 2",
    )


def _errors(table: Table) -> Iterator[Claim]:
    first, second, total = (column(table, f"{name}_error") for name in ("user1", "user2", "sum"))
    yield Claim(
        "User 2's relative gain error is near zero",
        f"{EQUAL:g} or less",
        f"at most {second.max():.2g}",
        second.max() <= EQUAL,
    )
    yield Claim(
        "User 1's relative gain error is roughly 0.1",
        "0.1 to one decimal",
        span(first, ".3f"),
        np.abs(first - 0.1).max() <= 0.05,
    )
    yield Claim(
        "The sum gain's relative error is no more than 0.1",
        "0.1 or less",
        span(total, ".3f"),
        total.max() <= 0.1,
    )
    yield grows_slowly("User 1's error", table, first, 56)
    yield stops_growing("User 1's error", table, first)
    ratios = column(table, "lemma1_ratio")
    yield Claim(
        "The users' array gains add up to roughly N",
        f"within {CLOSE_DB:g} dB, on Fig. 4's draws",
        f"{span(ratios)} of N",
        np.abs(to_db(ratios)).max() <= CLOSE_DB,
        "Lemma 1",
    )


def _rates(table: Table) -> Iterator[Claim]:
    gap = max(
        np.abs(column(table, f"bound_{name}_rate") - column(table, f"designed_{name}_rate")).max()
        for name in ("user1", "user2", "sum")
    )
    yield Claim(
        "Both rates and their sum are close to the bound",
        f"within {CLOSE_RATE:.2f} bit/s/Hz",
        f"within {gap:.2f}",
        gap <= CLOSE_RATE,
    )
    error = np.abs(column(table, "designed_user2_rate") / column(table, "min_rate") - 1).max()
    yield Claim(
        "User 2's rate always equals its minimum",
        f"within {EQUAL:.0%}",
        f"within {error:.2%}",
        error <= EQUAL,
    )
    shares = column(table, "user1_gain_share")
    yield Claim(
        "Most beam gain goes to user 1", "more than half", span(shares, ".1%"), shares.min() > 0.5
    )


def _rates_and_order(table: Table) -> Iterator[Claim]:
    yield from _rates(table)
    leads = column(table, "bound_sum_rate") - column(table, "other_order_sum_rate")
    yield Claim(
        "With ideal beams, it is best to decode the stronger user first",
        "a higher sum rate at each point of Fig. 5",
        f"higher by {span(leads)}",
        leads.min() > 0,
        "Theorem 1",
    )


def _comparison(table: Table) -> Iterator[Claim]:
    for kind in ("los", "nlos"):
        rows = [row for row in select(table, {"channels": kind}) if row["share_infeasible"] < 1]
        practical = column(rows, "practical_sum_rate")
        gaps = np.abs(column(rows, "theoretical_sum_rate") - practical)
        leads = practical - column(rows, "oma_sum_rate")
        yield Claim(
            f"Theoretical NOMA is very close to practical NOMA ({kind.upper()})",
            f"within {VERY_CLOSE_RATE:g} bit/s/Hz",
            f"within {gaps.max():.3f}" if rows else "no feasible draw",
            gaps.max() <= VERY_CLOSE_RATE if rows else None,
        )
        yield Claim(
            f"NOMA is significantly better than OMA ({kind.upper()})",
            f"by {SIGNIFICANT_RATE:g} bit/s/Hz or more at each point",
            f"by {span(leads)}" if rows else "no feasible draw",
            leads.min() >= SIGNIFICANT_RATE if rows else None,
        )


def _close_users(table: Table) -> Iterator[Claim]:
    yield Claim(
        "Full power is best, which the method carries over from ideal beams to real ones",
        f"no draw in which the search gains over {VERY_CLOSE_RATE:g} bit/s/Hz by using less",
        *never(table, "share_better_with_less_power", "separation", "ΔΩ"),
        source="Lemma 2",
    )
    yield Claim(
        "The sum rate with ideal beams is an upper bound",
        "no draw in which the search meets the minimums and exceeds it",
        *never(table, "share_above_lemma1", "separation", "ΔΩ"),
        source="Section III-B",
    )
    yield Claim(
        "If the minimums can be met, the method meets them",
        "no draw in which only the search meets them",
        *never(table, "share_only_paper_missed", "separation", "ΔΩ"),
        source="Theorem 3",
    )


def _more_users(table: Table) -> Iterator[Claim]:
    yield Claim(
        "The method also works for more users",
        "no draw in which only the search meets the minimums",
        *never(table, "share_only_paper_missed", "users", "K"),
        source="Section III-D",
    )


_CLAIMS: dict[str, Callable[[Table], Iterator[Claim]]] = {
    "fig2": _patterns,
    "fig3": _gains,
    "fig4": _errors,
    "fig5": _rates_and_order,
    "fig6": _rates,
    "fig7": _comparison,
    "fig8": _comparison,
    "separation": _close_users,
    "users": _more_users,
}
