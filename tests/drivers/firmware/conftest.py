import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support import ROOT, require

HERE = Path(__file__).parent
FIRMWARE = ROOT / "drivers" / "firmware"
ARDUINO = Path(os.environ.get("ARDUINO", "/usr/share/arduino/hardware/arduino/avr"))


def build(*command):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.fixture(scope="session")
def native_board(tmp_path_factory):
    """The core as a program, compiled strictly, with undefined behaviour trapped."""
    require(shutil.which("cc") and os.name == "posix", "a C compiler")
    folder, source = tmp_path_factory.mktemp("core"), FIRMWARE / "beamloop_spi"
    strict = "-std=c99 -pedantic -Wall -Wextra -Wconversion -Werror -O1"
    trapped = "-fsanitize=undefined -fsanitize-undefined-trap-on-error"
    flags = f"{strict} {trapped}".split()
    build("cc", *flags, "-c", source / "beamloop.c", "-o", folder / "core.o")
    build("cc", "-I", source, HERE / "native_board.c", folder / "core.o", "-o", folder / "board")
    return folder / "board"


@pytest.fixture(scope="session")
def build_sketch(tmp_path_factory):
    """Builds the sketch as the manual says, and gives its ELF file."""
    tools = shutil.which("avr-g++") and shutil.which("make") and ARDUINO.is_dir()
    require(tools, "make, gcc-avr, avr-libc and arduino-core-avr")
    folder = tmp_path_factory.mktemp("sketch")

    def build_sketch(**settings):
        assignments = (f"{name.upper()}={value}" for name, value in settings.items())
        build("make", "-C", FIRMWARE, f"BUILD={folder}", *assignments)
        return folder / "beamloop_spi.elf"

    return build_sketch


@pytest.fixture(scope="session")
def simulated_uno(tmp_path_factory):
    headers = Path("/usr/include/simavr")
    require(shutil.which("cc") and headers.is_dir(), "a C compiler, libsimavr-dev and libelf-dev")
    program = tmp_path_factory.mktemp("simavr") / "uno"
    build("cc", "-I", headers, HERE / "simulated_uno.c", "-lsimavr", "-o", program)
    return program
