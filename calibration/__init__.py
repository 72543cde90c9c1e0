"""From measurements or VNA files to a state table, and its file."""

from .file import Calibration, Quality, load

__all__ = ["Calibration", "Quality", "load"]
