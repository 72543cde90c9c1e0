"""The search's compiled kernels. Importing this package imports Numba."""

from .beams import fill_lookup, scale_channels
from .explore import explore
from .sic import allocate, highest_level

__all__ = ["allocate", "explore", "fill_lookup", "highest_level", "scale_channels"]
