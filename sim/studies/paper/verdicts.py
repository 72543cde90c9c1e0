"""How a claim is put to the test.

The paper seldom gives a number, so each of its words has one reading here, used for every claim.
"""

from typing import NamedTuple

import numpy as np

from ....model.arrays import Floats
from ..tables import Table, column

CLOSE_DB = 1.0  # "close", "small" and "roughly"
CLOSE_RATE = 1 / 3  # what 1 dB is worth, in bit/s/Hz
VERY_CLOSE_RATE = 0.1
SIGNIFICANT_RATE = 1.0
EQUAL = 0.01  # "equal", "near zero" and "the best", as a share
FLAT = 0.1  # "almost does not increase", as a share


class Claim(NamedTuple):
    claim: str
    test: str
    measured: str
    holds: bool | np.bool_ | None
    source: str = ""  # by default, the figure that is measured


def span(values: Floats, form: str = ".2f") -> str:
    return f"{values.min():{form}} to {values.max():{form}}"


def grows_slowly(subject: str, table: Table, values: Floats, until: int) -> Claim:
    sizes = column(table, "elements")
    growth, scale = values[sizes == until][0] / values[0], until / sizes[0]
    return Claim(
        f"{subject} grows slowly up to N = {until}",
        "it grows, but less than in proportion to N",
        f"{growth:.1f} times, for {scale:g} times the antennas",
        1 < growth < scale,
    )


def stops_growing(subject: str, table: Table, values: Floats) -> Claim:
    sizes = column(table, "elements")
    knee, beyond = values[sizes == 40][0], values[sizes > 40].max()
    return Claim(
        f"{subject} almost stops growing beyond N = 40",
        f"grows by {FLAT:.0%} or less up to N = {sizes.max():g}",
        f"from {knee:.3g} to at most {beyond:.3g}",
        beyond <= (1 + FLAT) * knee,
    )


def never(table: Table, share: str, x: str, symbol: str) -> tuple[str, bool]:
    """Where counterexamples are most common, and whether there are none."""
    worst = table[int(np.nanargmax(column(table, share)))]
    found = f"{100 * worst[share]:.3g}% of draws at {symbol} = {worst[x]:g}"
    return found if worst[share] else "none", not worst[share]
