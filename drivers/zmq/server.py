"""A REP socket that puts a `Service` on the network."""

from collections.abc import Callable
from pathlib import Path

import zmq

from . import security
from .connection import SLICE_MS
from .service import Service


class Server:
    """Listens from the start, so that a bad endpoint is refused before any bench is opened."""

    def __init__(self, endpoint: str, keys: Path | None = None, insecure: bool = False) -> None:
        self._context: zmq.Context[security.Socket] = zmq.Context()
        self._socket = self._context.socket(zmq.REP)
        self._socket.linger, self._socket.rcvtimeo = 0, SLICE_MS
        try:
            self.endpoint = security.bind(self._socket, endpoint, keys, insecure)
        except BaseException:
            self.close()
            raise

    def serve(self, service: Service, stopped: Callable[[], bool] = lambda: False) -> None:
        """Answer requests until `stopped()`, or until interrupted."""
        while not stopped():
            try:
                first = self._socket.recv(copy=False)
            except zmq.Again:
                service.enforce_hold()
            else:
                others = self._socket.recv_multipart() if first.more else []
                self._socket.send(service.answer([first.bytes, *others]))

    def close(self) -> None:
        self._socket.close()
        self._context.term()
