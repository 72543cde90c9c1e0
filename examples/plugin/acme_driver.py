"""A vendor's array as the Beamloop driver `acme`."""

import acme_sdk

from beamloop.drivers import ShifterBench
from beamloop.model import Settings


class AcmeSettings(Settings):
    serial_number: str


class AcmeShifters:
    elements, states = 16, 64

    def __init__(self, serial_number):
        self._board = acme_sdk.Board(serial_number, timeout_s=0.5)

    def set_codes(self, codes):
        for channel, code in enumerate(codes.tolist(), start=1):
            self._board.stage_phase(channel, code)
        self._board.load()
        return self._board.phases()

    def ping(self):
        self._board.phases()

    def park(self):
        self._board.reset()

    def close(self):
        self._board.disconnect()


def connect(config):
    settings = config.section("driver", AcmeSettings)
    return ShifterBench(AcmeShifters(settings.serial_number), config.names)
