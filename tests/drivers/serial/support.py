"""What the serial tests share."""

import os
import time
from contextlib import closing, contextmanager

import pytest

from beamloop.drivers import open_bench
from beamloop.sim.emulators.serial_port import VirtualPort
from tests.support import make_config

needs_pty = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo terminals")

# A time-out that a loaded machine will not trip, for tests in which nothing is lost.
PATIENT_S = 10


def connected(port, elements=32, bits=6, **options):
    driver = {"type": "serial", "port": port, "timeout_s": PATIENT_S} | options
    return closing(
        open_bench(make_config(array={"elements": elements, "bits": bits}, driver=driver))
    )


@contextmanager
def plugged_in(device, **options):
    """The bench that the driver makes of `device`, which is behind a port."""
    with VirtualPort(device) as far_end, connected(far_end.port, **options) as bench:
        yield bench


def apply(bench, codes, hold_s=None):
    return bench.apply(codes, [20, 20], [0, 1], hold_s).tolist()


class Booting:
    """Deaf for a while from the first byte; then boot text, a stray byte, and `device`."""

    def __init__(self, device, deaf_s, text):
        self._device, self._deaf_s, self._text = device, deaf_s, text + b"\xff"
        self._awake_at = None

    def __call__(self, data):
        if data and self._awake_at is None:
            self._awake_at = time.monotonic() + self._deaf_s
        if self._awake_at is None or time.monotonic() < self._awake_at:
            return b""
        text, self._text = self._text, b""
        return text + self._device(data)


class InPieces:
    """Sends what `device` says a few bytes at a time."""

    def __init__(self, device, size):
        self._device, self._size, self._unsent = device, size, b""

    def __call__(self, data):
        self._unsent += self._device(data)
        piece, self._unsent = self._unsent[: self._size], self._unsent[self._size :]
        return piece


class Switch:
    """A device that a test can replace while it is being served."""

    def __init__(self, device):
        self.device = device

    def __call__(self, data):
        return self.device(data)


def silent(data):
    return b""
