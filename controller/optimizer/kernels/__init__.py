"""The compiled kernels. Importing this package imports Numba."""

from .beams import fill_lookup, scale_channels
from .dual import solve_duals
from .explore import explore
from .sic import allocate, highest_level
from .support import widest_reach

__all__ = [
    "allocate",
    "explore",
    "fill_lookup",
    "highest_level",
    "scale_channels",
    "solve_duals",
    "widest_reach",
]
