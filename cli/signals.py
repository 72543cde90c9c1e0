"""Every request to end acts like Ctrl-C, so that the same clean-up leaves a bench safe."""

import math
import signal
import sys
from time import monotonic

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


def _interrupt(*_: object) -> None:
    global _asked_at
    # `timeout` signals twice, and so does an impatient hand. The clean-up gets a moment.
    if monotonic() - _asked_at > _CLEAN_UP_S:
        _asked_at = monotonic()
        raise KeyboardInterrupt


def _unraisable(failure: "sys.UnraisableHookArgs") -> None:
    """Python drops an interrupt that falls in a finaliser or a callback from C; send it again."""
    global _asked_at
    if not isinstance(failure.exc_value, KeyboardInterrupt):
        sys.__unraisablehook__(failure)
        return
    from threading import Timer

    _asked_at -= _CLEAN_UP_S
    Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()
