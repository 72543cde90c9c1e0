"""What a bench is, and the wires to real ones."""

from .bench import Bench, Description, Measurement
from .registry import open_bench
from .shifters import ShifterBench, Shifters

__all__ = ["Bench", "Description", "Measurement", "ShifterBench", "Shifters", "open_bench"]
