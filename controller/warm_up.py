"""A first start that compiles on two cores. Numba compiles one function at a time in a process."""

import sys
from contextlib import ExitStack, suppress
from subprocess import DEVNULL, Popen

from .optimizer import compile_kernels

_CACHE_FILTER = f"from {__package__}.sounding.compiler import compile_kernels; compile_kernels()"


def warm_up(sounded: bool) -> None:
    """Have the optimiser ready. While it compiles, another process caches the filter's kernels.

    Nothing depends on that process: the tracker compiles whatever the cache lacks.
    """
    with ExitStack() as at_the_end:

        def cache_filter() -> None:
            if sounded:
                with suppress(OSError):
                    command = [sys.executable, "-P", "-c", _CACHE_FILTER]
                    process = Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
                    at_the_end.enter_context(process)
                    at_the_end.callback(process.kill)

        compile_kernels(on_compile=cache_filter)
