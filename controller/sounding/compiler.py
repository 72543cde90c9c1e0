"""Having the filter's kernels ready before the loop starts."""

from functools import cache

import numpy as np

from .acquisition import Fit
from .filter import Filter
from .readings import Readings


@cache
def compile_kernels() -> None:
    """Take a tiny filter through every kernel, which loads it from the cache or compiles it."""
    ones = np.ones(2, complex)
    tiny = Filter(Fit(ones, 0.1, np.eye(4), noise=1.0, mismatch=0.0, mirrored=False), None)
    for groups in (None, np.zeros(2, np.int64)):
        tiny.update(Readings(np.eye(2, dtype=complex), ones, groups))
    tiny.advance(blind=0)
    tiny.arriving(ones)
