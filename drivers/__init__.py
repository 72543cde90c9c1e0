"""What a bench is, and the wires to real ones."""

from .bench import Bench, Description, Measurement
from .registry import open_bench

__all__ = ["Bench", "Description", "Measurement", "open_bench"]
