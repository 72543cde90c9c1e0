"""From measurements or VNA files to a state table, and its file."""

from .checking import Findings, check
from .file import Calibration, Quality, load
from .importing.sources import import_states
from .over_air import calibrate, refit
from .picture import draw

__all__ = [
    "Calibration",
    "Findings",
    "Quality",
    "calibrate",
    "check",
    "draw",
    "import_states",
    "load",
    "refit",
]
