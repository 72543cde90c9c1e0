"""The one entry to both kinds of source."""

import math
from os import PathLike
from pathlib import Path

from ...model import limits
from ...model.errors import InputError
from ..file import Calibration
from .columns import import_table
from .names import TOUCHSTONE_SUFFIX
from .touchstone import import_folder


def import_states(
    path: str | PathLike[str],
    *,
    elements: int,
    frequency_hz: float | None = None,
    parameter: str = "S21",
    column: str | None = None,
    gain_column: str | None = None,
) -> Calibration:
    """The calibration in a folder with a Touchstone file a state, or in a CSV table.

    One shifter's states serve all `elements`. Magnitudes stay as measured. `parameter` is for
    Touchstone files; `column` (the phase) and `gain_column` are CSV columns, by name or by number
    from 1. The result's `notes` name every file that was left out.
    """
    path = Path(path)
    if not 1 <= elements <= limits.MAX_ELEMENTS:
        raise InputError(f"--elements is {elements}; it must be from 1 to {limits.MAX_ELEMENTS}")
    if frequency_hz is not None and not 0 < frequency_hz < math.inf:
        raise InputError(f"--frequency is {frequency_hz}; it must be in Hz and more than 0")
    if path.is_dir():
        if column or gain_column:
            raise InputError(f"{path}: is a folder, and columns are chosen only in a CSV file")
        method, found = "touchstone", import_folder(path, elements, frequency_hz, parameter)
    elif TOUCHSTONE_SUFFIX.fullmatch(path.suffix):
        raise InputError(f"{path}: holds one state; give the folder with a file for each state")
    else:
        method, found = "csv", import_table(path, elements, frequency_hz, column, gain_column)
    if not 0 < abs(found.states).max() <= 10 ** (limits.MAX_DB / 20):
        raise InputError(f"{path}: its magnitudes are all zero or too large; check their unit")
    return Calibration(
        found.states,
        method=method,
        frequency_hz=found.frequency_hz,
        controls=found.controls,
        notes=found.notes,
    )
