"""The optimiser, channel tracking, the loop and the daemon around it."""

from typing import TYPE_CHECKING

from ..model.lazy import late_names

__all__ = [
    "Beam",
    "Client",
    "Controller",
    "Daemon",
    "Decision",
    "Frame",
    "Record",
    "Report",
    "Scan",
    "Slot",
    "Status",
    "replay",
    "scan",
    "solve",
    "solve_frame",
    "steer",
    "sum_rate_bound",
]

if TYPE_CHECKING:
    from .beams.pointing import steer
    from .beams.scanning import Scan, scan
    from .loop.report import Report, Status
    from .optimizer import Decision, solve, sum_rate_bound
    from .optimizer.frames import Frame, Slot, solve_frame
    from .optimizer.steering import Beam
    from .records.reading import Record
    from .records.replay import replay
    from .service.control.client import Client
    from .service.controller import Controller
    from .service.daemon import Daemon
else:
    _HOMES = {
        ".beams.pointing": ("steer",),
        ".beams.scanning": ("Scan", "scan"),
        ".loop.report": ("Report", "Status"),
        ".optimizer": ("Decision", "solve", "sum_rate_bound"),
        ".optimizer.frames": ("Frame", "Slot", "solve_frame"),
        ".optimizer.steering": ("Beam",),
        ".records.reading": ("Record",),
        ".records.replay": ("replay",),
        ".service.control.client": ("Client",),
        ".service.controller": ("Controller",),
        ".service.daemon": ("Daemon",),
    }
    __getattr__ = late_names(__name__, _HOMES)
