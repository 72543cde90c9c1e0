"""The framed serial link: its round trip beside a bare echo, and a soak on a faulty wire."""

import gc
import logging
import multiprocessing
import random
import tracemalloc
from collections import deque
from contextlib import closing, contextmanager
from dataclasses import dataclass
from statistics import median
from time import perf_counter

import numpy as np
import serial

from beamloop.drivers import Description, open_bench
from beamloop.drivers.serial.bodies import Bodies
from beamloop.drivers.serial.frames import Frame, Kind, encode
from beamloop.model import load_config
from beamloop.model.errors import BenchError, LinkError
from beamloop.sim.emulators.serial_board import FramedBoard
from beamloop.sim.emulators.serial_port import VirtualPort

USERS = ("near", "far")
POWERS_DBM, ORDER = [20.0, 20.0], [0, 1]
SOAK_TIMEOUT_S = 0.01


class Array:
    """A bench that only keeps its beam, which is None while it is parked."""

    def __init__(self, elements=32, states=64):
        self._description = Description(elements, states, USERS, power_control=True)
        self.beam, self.latches = None, 0

    def describe(self):
        return self._description

    def apply(self, codes, *_):
        beam = np.asarray(codes).tolist()
        if max(beam) >= self._description.states:
            raise BenchError("a code is too high")
        self.beam, self.latches = beam, self.latches + 1
        return codes

    def ping(self):
        pass

    def safe(self):
        self.beam = None


def _open(port, **options):
    users = [{"name": name, "max_power_dbm": 20, "min_rate": 0} for name in USERS]
    driver = {"type": "serial", "port": port, **options}
    config = {"array": {"elements": 32, "bits": 6}, "noise_dbm": 0, "users": users}
    return open_bench(load_config(config | {"driver": driver}))


def round_trips(batches=20, calls=250):
    """Median seconds for a bare pyserial echo and for an `apply`, timed in alternate batches."""
    codes = np.arange(32)
    body = Bodies(Array().describe()).pack_apply(codes, POWERS_DBM, ORDER, 2.0)
    request = encode(Frame(Kind.APPLY, 1, 1, body))
    with (
        _far_end(echo=True) as echo_port,
        _far_end(echo=False) as board_port,
        serial.serial_for_url(echo_port, timeout=5, write_timeout=5) as bare,
        closing(_open(board_port, timeout_s=5)) as bench,
    ):
        trips = (
            lambda: bare.read(bare.write(request)),
            lambda: bench.apply(codes, POWERS_DBM, ORDER, 2.0),
        )
        times_s = [], []
        for _ in range(batches):
            for trip, kept in zip(trips, times_s, strict=True):
                kept.extend(_timed(trip) for _ in range(calls))
    return median(times_s[0]), median(times_s[1])


def _timed(call):
    start = perf_counter()
    call()
    return perf_counter() - start


@contextmanager
def _far_end(echo):
    context = multiprocessing.get_context("spawn")
    ports = context.SimpleQueue()
    process = context.Process(target=_serve, args=(echo, ports), daemon=True)
    process.start()
    try:
        yield ports.get()
    finally:
        process.terminate()
        process.join()


def _serve(echo, ports):
    far_end = VirtualPort(bytes if echo else FramedBoard(Array()))
    ports.put(far_end.port)
    far_end.serve()


@dataclass(frozen=True)
class Soak:
    cycles: int
    faults: int
    reconnections: int
    wrong_beams: int
    longest_call_s: float
    memory_growth_kib: float


def _beam(number):
    """Codes that spell out `number` over and over, so that a damaged beam shows."""
    return [1 + (number >> 5 * (n % 4)) % 32 for n in range(32)]


class _WatchedArray(Array):
    """Counts each beam that nobody asked for, or that is no newer than one latched before."""

    def __init__(self):
        super().__init__()
        self.asked = self.newest = self.wrong = 0
        self.restarted = False  # then the host may rightly send its present beam once more

    def apply(self, codes, *_):
        super().apply(codes)
        number = sum((code - 1) << 5 * n for n, code in enumerate(self.beam[:4]))
        in_turn = self.newest - self.restarted < number <= self.asked
        self.wrong += not (in_turn and self.beam == _beam(number))
        self.newest, self.restarted = number, False
        return codes


class _FaultyWire:
    """A board behind a wire that damages, loses, delays and repeats bytes in both directions."""

    def __init__(self, make_board, array, fault_rate, seed):
        self._make_board, self._array, self._fault_rate = make_board, array, fault_rate
        self._board, self._random = make_board(array), random.Random(seed)
        self._delayed = deque(maxlen=64), deque(maxlen=64)  # (when, bytes), inward and outward
        self._dead_until = 0.0
        self.faults = 0

    def __call__(self, data):
        if data and self._random.random() < self._fault_rate / 10:
            self._restart()
        if perf_counter() < self._dead_until:
            return b""
        return self._carry(self._board(self._carry(data, self._delayed[0])), self._delayed[1])

    def _restart(self):
        self.faults += 1
        self._array.safe()
        self._array.restarted = True
        self._board = self._make_board(self._array)
        self._dead_until = perf_counter() + self._random.choice([0, 6]) * SOAK_TIMEOUT_S

    def _carry(self, data, delayed):
        if data and self._random.random() < self._fault_rate:
            self.faults += 1
            data = self._spoil(data, delayed)
        for entry in [entry for entry in delayed if entry[0] <= perf_counter()]:
            delayed.remove(entry)
            data += entry[1]
        return data

    def _spoil(self, data, delayed):
        at, noise = self._random.randrange(len(data)), self._random.randbytes(1)
        later = perf_counter() + self._random.uniform(0, 8) * SOAK_TIMEOUT_S
        now, postponed = self._random.choice(
            [
                (data[:at] + noise + data[at + 1 :], b""),  # a byte changed
                (data[:at] + noise + data[at:], b""),  # a byte added
                (data[:at] + data[at + 1 :], b""),  # a byte lost
                (b"", b""),  # all lost
                (b"", data),  # delayed
                (data + data, b""),  # repeated at once
                (data, data),  # repeated later
            ]
        )
        delayed.append((later, postponed))
        return now


class _Host:
    """Applies and pings as the daemon does, and checks each answer against the array."""

    def __init__(self, port, array):
        self._port, self._array, self._bench = port, array, None
        self.connections = self.untruths = 0
        self.longest_call_s = 0.0

    def cycle(self):
        for _ in range(100):
            try:
                return self._apply_and_ping()
            except LinkError:
                self.close()
        raise LinkError("the link never came back")

    def close(self):
        if self._bench:
            self._bench.close()
        self._bench = None

    def _apply_and_ping(self):
        array = self._array
        if self._bench is None:
            options = {"timeout_s": SOAK_TIMEOUT_S, "boot_s": 1, "baud": 10_000_000}
            self._bench = self._call(lambda: _open(self._port, **options))
            self.connections += 1
        array.asked += 1
        beam = _beam(array.asked)
        read_back = self._call(lambda: self._bench.apply(beam, POWERS_DBM, ORDER))
        self.untruths += read_back.tolist() != beam or array.newest != array.asked
        lost = array.beam != beam
        self._call(self._bench.ping)
        self.untruths += lost

    def _call(self, call):
        start = perf_counter()
        try:
            return call()
        finally:
            self.longest_call_s = max(self.longest_call_s, perf_counter() - start)


def soak(cycles=10_000, seed=0, fault_rate=0.02, make_board=FramedBoard):
    """Run `cycles` acknowledged cycles. `make_board` puts a board in front of an `Array`."""
    array = _WatchedArray()
    wire = _FaultyWire(make_board, array, fault_rate, seed)
    with _quiet_and_traced(), VirtualPort(wire) as far, closing(_Host(far.port, array)) as host:
        for cycle in range(cycles):
            if cycle == cycles // 10:
                settled = _memory_kib()
            host.cycle()
        growth_kib = _memory_kib() - settled
    wrong = array.wrong + host.untruths
    return Soak(cycles, wire.faults, host.connections - 1, wrong, host.longest_call_s, growth_kib)


def _memory_kib():
    gc.collect()
    return tracemalloc.get_traced_memory()[0] / 1024


@contextmanager
def _quiet_and_traced():
    logging.disable(logging.WARNING)  # each restart would be logged
    tracemalloc.start()
    try:
        yield
    finally:
        tracemalloc.stop()
        logging.disable(logging.NOTSET)
