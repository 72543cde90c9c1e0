"""From measurements or VNA files to a state table, and its file."""

from typing import TYPE_CHECKING

from ..model.lazy import late_names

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

if TYPE_CHECKING:
    from .checking import Findings, check
    from .file import Calibration, Quality, load
    from .importing.sources import import_states
    from .over_air import calibrate, refit
    from .picture import draw
else:
    _HOMES = {
        ".checking": ("Findings", "check"),
        ".file": ("Calibration", "Quality", "load"),
        ".importing.sources": ("import_states",),
        ".over_air": ("calibrate", "refit"),
        ".picture": ("draw",),
    }
    __getattr__ = late_names(__name__, _HOMES)
