"""Other people's boards, modelled on their sources. They share no code with the driver."""

import re


class Recorder:
    """A board that only listens."""

    def __init__(self):
        self.received = b""

    def __call__(self, data):
        self.received += data
        return b""


class LineBoard(Recorder):
    """Answers each line with `answer`. Text put in `unprompted` is sent at the next chance."""

    def __init__(self, answer=None, echo=False):
        super().__init__()
        self.answer = answer or self.answer
        self.unprompted, self._line, self._echo = "", "", echo

    def __call__(self, data):
        super().__call__(data)
        reply = self.unprompted
        self.unprompted = self.unprompted[len(reply) :]
        for character in data.decode("latin-1"):
            reply += character if self._echo else ""
            if character in "\r\n":
                reply += self.answer(self._line) if self._line else ""
                self._line = ""
            else:
                self._line += character
        return reply.encode("latin-1")


class Ris(LineBoard):
    BANNER = "\nOpen Source RIS\nFirmware version: 1.1\n\n#READY!\n"

    def __init__(self, stuck_on=0):
        super().__init__()
        self.pattern, self._stuck_on = 0, stuck_on

    def answer(self, line):
        if re.fullmatch("!0x[0-9a-f]{64}", line.lower()):
            self.pattern = int(line[3:], 16) | self._stuck_on
            return "#OK\n"
        return f"#0X{self.pattern:064X}\n" if line.lower() == "?pattern" else ""


class Pcab(LineBoard):
    """`mode` is "cui" or "gui", or the reply of a unit that cannot read its phases back."""

    def __init__(self, mode="cui", echo=False, serial_number="0010"):
        super().__init__(echo=echo)
        self._mode, self._address = mode, f"#{serial_number}"
        self.refusals = 0
        self.reboot()

    def reboot(self):
        self.buffer, self.now = [0] * 15, [0] * 15

    def answer(self, line):
        address, *words = line.split(" ")
        if address != self._address:
            return ""
        lines = [""] * (self._mode != "gui") + self._obey(*words)
        return "".join(f"{line}\r\n" for line in lines)

    def _obey(self, command, *arguments):
        if self.refusals:
            self.refusals -= 1
            return ["ERR > Argument2 error."]
        if command == "SetDPS":
            self.buffer[int(arguments[0]) - 1] = int(arguments[1])
            return ["DONE > Set to buffer."]
        if command == "WrtDPS":
            self.now = list(self.buffer)
            return ["DONE > Write Digital Phase Shifter Status."]
        if (command, arguments) != ("GetDPS", ("now", "0")):
            return ["ERR > Command Not Found."]
        if self._mode == "cui":
            return [
                f"Now DPS[{n:02}] > {code * 5.625:7.3f}[deg] (0d{code:03}, 0b{code:06b})"
                for n, code in enumerate(self.now, 1)
            ]
        return [",".join(map(str, self.now)) if self._mode == "gui" else self._mode]
