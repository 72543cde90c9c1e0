"""A third party's bench, written from the protocol's description with no Beamloop code."""

import cmath
import math
import random
import threading
import time

import zmq

PATHS = {"near": (0.9, -0.7), "far": (0.2, 0.5)}  # gain, omega
ELEMENTS, PILOT_MW, NOISE_MW = 32, 100, 1


class RawBench:
    """Serves from a thread inside `with`. `requests` holds all that it was sent.

    `tamper(request, reply)` returns what is really sent: an object, or bytes. It may block.
    """

    def __init__(self, endpoint="tcp://127.0.0.1:*", **description):
        self.description = {
            "protocol": 1,
            "elements": ELEMENTS,
            "states": 64,
            "users": list(PATHS),
            "readings": "complex",
            "max_probes": 48,
            "power_control": True,
            "firmware": "a field that nobody knows",
        } | description
        self.requests, self.applied = [], None
        self.tamper = lambda request, reply: reply
        self.leaving = threading.Event()
        self._random = random.Random(1)
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.REP)
        self._socket.bind(endpoint)
        self.endpoint = self._socket.last_endpoint.decode()
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.leaving.set()
        self._thread.join()
        self._context.destroy(linger=0)

    @property
    def ops(self):
        return [request["op"] for request in self.requests]

    def rates(self, decision):
        """What each user truly gets from an `apply` request."""
        arriving = [
            0 if dbm is None else abs(gain) ** 2 * 10 ** (dbm / 10)
            for gain, dbm in zip(self.gains(decision["codes"]), decision["powers_dbm"], strict=True)
        ]
        rates, rest = {}, NOISE_MW
        for user in reversed(decision["order"]):
            rates[user] = math.log2(1 + arriving[user] / rest)
            rest += arriving[user]
        return [rates[user] for user in sorted(rates)]

    def gains(self, codes):
        turns = [code / self.description["states"] for code in codes]
        return [
            sum(cmath.rect(gain, math.pi * (2 * turn - n * omega)) for n, turn in enumerate(turns))
            / math.sqrt(ELEMENTS)
            for gain, omega in PATHS.values()
        ]

    def _serve(self):
        while not self.leaving.is_set():
            if self._socket.poll(5):
                request = self._socket.recv_json()
                self.requests.append(request)
                reply = {"id": request["id"], "ok": True} | self._act(request)
                reply = self.tamper(request, reply)
                (self._socket.send if isinstance(reply, bytes) else self._socket.send_json)(reply)

    def _act(self, request):
        if request["op"] == "describe":
            return self.description
        if request["op"] == "apply":
            self.applied = request
            return {"codes": request["codes"]}
        if request["op"] == "measure":
            if len(request["codes"]) > self.description["max_probes"]:
                return {"ok": False, "error": "too many probes"}
            phases = [self._random.uniform(0, math.tau) for _ in PATHS]
            readings = [list(map(self._read, self.gains(c), phases)) for c in request["codes"]]
            return {"time_s": time.monotonic(), "readings": readings}
        if request["op"] == "safe":
            self.applied = None
        return {}

    def _read(self, gain, phase):
        noise = complex(self._random.gauss(0, 0.05), self._random.gauss(0, 0.05))
        value = gain * cmath.rect(math.sqrt(PILOT_MW), phase) + noise
        is_power = self.description["readings"] == "power"
        return abs(value) ** 2 if is_power else [value.real, value.imag]
