"""Joint beamforming, power control and decoding order for uplink NOMA. See docs/method.md."""

from .bound import sum_rate_bound
from .compiler import compile_kernels
from .problem import Decision
from .solver import check_method, solve
from .table import StateTable

__all__ = ["Decision", "StateTable", "check_method", "compile_kernels", "solve", "sum_rate_bound"]
