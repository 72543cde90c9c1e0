"""Every request to end acts like Ctrl-C, so that the same clean-up leaves a bench safe."""

import math
import signal
import sys
from threading import Timer
from time import monotonic
from traceback import walk_stack
from types import FrameType

_CLEAN_UP_S = 2.0

_asked_at = -math.inf


def unwind_on_signals() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        under_nohup = name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
        if number is not None and not under_nohup:
            signal.signal(number, _interrupt)
    sys.unraisablehook = _unraisable


def asked_to_end() -> bool:
    """True after any signal, even if a library lost its KeyboardInterrupt or raised another."""
    return _asked_at > -math.inf


def _interrupt(_number: int, frame: FrameType | None) -> None:
    global _asked_at
    # `timeout` signals twice, and so does an impatient hand. The clean-up gets a moment.
    if monotonic() - _asked_at <= _CLEAN_UP_S:
        return
    # Numba's back end loses an exception in its callbacks, and can crash on one elsewhere.
    modules = (caller.f_globals.get("__name__", "") for caller, _ in walk_stack(frame))
    if any(module.startswith("llvmlite.binding") for module in modules):
        _signal_again()
        return
    _asked_at = monotonic()
    raise KeyboardInterrupt


def _unraisable(failure: "sys.UnraisableHookArgs") -> None:
    """Python drops an interrupt that falls in a finaliser."""
    global _asked_at
    if isinstance(failure.exc_value, KeyboardInterrupt):
        _asked_at -= _CLEAN_UP_S
        _signal_again()
    else:
        sys.__unraisablehook__(failure)


def _signal_again() -> None:
    Timer(0.005, signal.raise_signal, [signal.SIGINT]).start()
