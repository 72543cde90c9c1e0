"""A stand-in for a vendor's library: an imaginary board with 16 channels, numbered from 1."""


class Board:
    def __init__(self, serial_number, timeout_s):
        if not serial_number.startswith("AC"):
            raise TimeoutError(f"no board {serial_number} answered in {timeout_s} s")
        self.reset()

    def stage_phase(self, channel, code):
        self._staged[channel] = code

    def load(self):
        self._loaded = dict(self._staged)

    def phases(self):
        return list(self._loaded.values())

    def reset(self):
        self._staged = dict.fromkeys(range(1, 17), 0)
        self.load()

    def disconnect(self):
        self._staged = self._loaded = None
