"""What the ZeroMQ tests share."""

import threading
from contextlib import closing, contextmanager

import zmq

from beamloop.drivers import open_bench
from beamloop.drivers.zmq.server import Server
from beamloop.drivers.zmq.service import Service
from tests.support import make_config

ANY_PORT = "tcp://127.0.0.1:*"

# A time-out that a loaded machine will not trip, and one for tests that wait for it to run out.
PATIENT_S, HASTY_S = 20, 0.25


def driver_at(endpoint, **options):
    return {"type": "zmq", "endpoint": endpoint, "timeout_s": PATIENT_S} | options


def connected(endpoint, **options):
    return closing(open_bench(make_config(driver=driver_at(endpoint, **options))))


@contextmanager
def served(connect, keys=None):
    """The endpoint at which a thread serves `connect()`, as serve-bench would."""
    stopped = threading.Event()
    with closing(Server(ANY_PORT, keys)) as server, closing(Service(connect)) as service:
        thread = threading.Thread(target=server.serve, args=(service, stopped.is_set))
        thread.start()
        try:
            yield server.endpoint
        finally:
            stopped.set()
            thread.join()


@contextmanager
def raw_client(endpoint):
    """A plain REQ socket, as a lab's script would have."""
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.linger, socket.rcvtimeo = 0, PATIENT_S * 1000
        socket.connect(endpoint)
        yield socket


def ask(socket, op, **fields):
    socket.send_json({"id": 7, "op": op, **fields})
    return socket.recv_json()
