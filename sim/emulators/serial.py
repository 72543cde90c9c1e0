"""Any bench as a board on a serial port."""

from contextlib import AbstractContextManager, nullcontext

from ...drivers.bench import Bench
from .serial_board import FramedBoard
from .serial_port import VirtualPort


def emulate_serial(
    bench: Bench,
    *,
    tcp_port: int | None = None,
    shifters_only: bool = False,
    lock: AbstractContextManager[object] | None = None,
) -> VirtualPort:
    """`bench` behind the framed protocol; inside `with`, the serial driver reaches it at `.port`.

    `lock` is held whenever the bench is touched, so another emulator can share that bench.
    `FramedBoard` explains `shifters_only`, and `VirtualPort` explains `tcp_port`.
    """
    board = FramedBoard(bench, shifters_only=shifters_only)
    guard = lock or nullcontext()

    def device(data: bytes) -> bytes:
        with guard:
            return board(data)

    return VirtualPort(device, tcp_port=tcp_port)
