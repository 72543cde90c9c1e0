"""Loading the kernels on first use, so that commands that solve nothing never import Numba."""

import gc
import logging
from collections.abc import Callable
from functools import cache
from types import ModuleType


@cache
def load_kernels() -> ModuleType:
    from . import kernels

    return kernels


def compile_kernels(on_compile: Callable[[], None] = lambda: None) -> None:
    """Have the search ready, so that no later call waits.

    If the cache does not hold it, this first logs a line and calls `on_compile`.
    """
    from numba.core.event import Event, Listener, install_listener

    from .solver import solve

    class Announcer(Listener):
        announced = False

        def on_start(self, event: Event) -> None:
            if not self.announced:
                logging.getLogger(__name__).info(
                    "Compiling the optimiser; this takes about 15 s and is kept for later starts"
                )
                on_compile()
            self.announced = True

        def on_end(self, event: Event) -> None:
            """Nothing to say."""

    collecting = gc.isenabled()
    gc.disable()  # the compiler makes millions of objects; collecting them adds a second
    try:
        with install_listener("numba:compile", Announcer()):
            # Max-min on a table goes through every kernel.
            solve(
                [[1]],
                min_rates=0,
                max_power_mw=1,
                noise_mw=1,
                states=[[1, 1j]],
                objective="max-min",
            )
    finally:
        if collecting:
            gc.enable()
