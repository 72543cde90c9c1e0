"""From values labelled by element and state to a table, whichever kind of file they came from."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...model import limits
from ...model.arrays import Complexes, Floats, Ints
from ...model.errors import InputError


@dataclass(frozen=True, eq=False)
class Entry:
    """Where one value belongs. `origin` names its file or line; `state` only sets the order."""

    origin: str
    element: float | None  # None where one shifter stands for all
    state: float
    control: float


@dataclass(frozen=True, eq=False)
class Imported:
    """(N, Q) states and controls, and what the user should know of how they were read."""

    states: Complexes
    controls: Floats
    frequency_hz: float | None
    notes: tuple[str, ...]


def arrange(entries: Sequence[Entry], elements: int, path: Path) -> Ints:
    """The (N, Q) index of the entry for each element and code."""
    rows: dict[float, dict[float, int]] = {}
    for index, entry in enumerate(entries):
        row = rows.setdefault(entry.element or 0, {})
        if entry.state in row:
            raise InputError(
                f"{path}: {entries[row[entry.state]].origin} and {entry.origin} are both state "
                f"{entry.state:g}; keep one"
            )
        row[entry.state] = index
    if len(rows) not in (1, elements):
        raise InputError(
            f"{path}: holds {len(rows)} elements, and --elements is {elements}; give one shifter "
            "for all, or every element"
        )
    fullest = max(rows.values(), key=len)
    if not 2 <= len(fullest) <= limits.MAX_STATES:
        raise InputError(
            f"{path}: a shifter must have 2 to {limits.MAX_STATES} states, and this has "
            f"{len(fullest)}"
        )
    for element, row in rows.items():
        if len(row) < len(fullest):
            lacking = min(fullest.keys() - row.keys())
            raise InputError(f"{path}: element {element:g} lacks state {lacking:g}; add it")
    table = [[row[state] for state in sorted(row)] for _, row in sorted(rows.items())]
    return np.broadcast_to(np.array(table, dtype=np.int64), (elements, len(fullest)))


def gap_notes(entries: Sequence[Entry], indices: Ints) -> list[str]:
    """A warning where evenly numbered states skip one, because every later code then moves up."""
    states = np.array([entries[index].state for index in indices[0]])
    steps = np.diff(states)
    usual = np.isclose(steps, steps.min())
    if usual.all() or usual.mean() < 0.6:
        return []
    gaps = np.flatnonzero(~usual)
    listed = ", ".join(f"{states[gap]:g} to {states[gap + 1]:g}" for gap in gaps[:5])
    return [
        f"The states skip from {listed}. Codes count the states that are present, so code "
        f"{gaps[0] + 1} is {states[gaps[0] + 1]:g}."
    ]
