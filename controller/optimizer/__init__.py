"""Joint beamforming, power control and decoding order for uplink NOMA. See docs/method.md."""

from .bound import sum_rate_bound
from .compiler import compile_kernels
from .problem import Decision
from .solver import solve
from .table import StateTable

__all__ = ["Decision", "StateTable", "compile_kernels", "solve", "sum_rate_bound"]
