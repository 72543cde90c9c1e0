import time
from pathlib import Path

import pytest
import yaml

from beamloop.drivers.serial.port import Port
from beamloop.model.errors import BenchError, LinkError
from tests.drivers.serial.boards import LineBoard, Pcab, Recorder, Ris
from tests.drivers.serial.support import Booting, InPieces, Switch, apply, plugged_in, silent
from tests.support import wait_for

RIS = {"board": "opensource-ris", "elements": 256, "bits": 1}
PCAB = {"board": "pcab", "elements": 15, "bits": 6}
SANBA = {"board": "sanba", "elements": 12, "bits": 2, "boot_s": 0}
RAW = {"board": "raw-bytes", "elements": 16, "bits": 8, "boot_s": 0}
FIRST_ON = [1] + [0] * 255
RAMP = list(range(3, 63, 4))


@pytest.fixture
def own(tmp_path):
    """The options for a board of three 3-bit elements, with a profile of these settings."""

    def options(**settings):
        path = tmp_path / "own.yaml"
        path.write_text(yaml.safe_dump({"elements": 3, "bits": 3, "boot_s": 0} | settings))
        return {"board": str(path), "elements": 3, "bits": 3}

    return options


def assert_receives(board, expected):
    wait_for(lambda: len(board.received) >= len(expected))
    assert board.received == expected


@pytest.mark.parametrize(
    ("codes", "digits"),
    [
        (FIRST_ON, "8" + "0" * 63),
        (FIRST_ON[::-1], "0" * 63 + "1"),
        (([1] * 8 + [0] * 8) * 16, "FF00" * 16),
    ],
)
def test_opensource_ris_gets_the_commands_of_its_manual(codes, digits):
    with plugged_in(board := Ris(), **RIS) as bench:
        assert bench.describe().acknowledges
        assert apply(bench, codes) == codes
    assert board.received == f"?Pattern\n!0x{digits}\n?Pattern\n".encode()


def test_sanba_gets_its_set_up_once_and_then_bit_planes():
    with plugged_in(board := Recorder(), **SANBA) as bench:
        assert not bench.describe().acknowledges
        apply(bench, [1] + [0] * 11)
        apply(bench, [0] * 11 + [2])
        apply(bench, [0, 3, 0, 3, 2, 2, 1, 1, 0, 0, 0, 0])
        bench.safe()
        words = ("000001", "800000", "03a0ca", "000000")
        assert_receives(board, b"\nrx12\r" + "".join(f"\nphvec 0x{w}\r" for w in words).encode())


def test_sanba_has_three_milliseconds_between_writes(monkeypatch):
    times, write = [], Port.write
    monkeypatch.setattr(Port, "write", lambda *a: (times.append(time.perf_counter()), write(*a)))
    with plugged_in(Recorder(), **SANBA) as bench:
        apply(bench, [0] * 12)
        apply(bench, [1] * 12)
    assert min(times[1] - times[0], times[2] - times[1]) >= 0.003


@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize("mode", ["cui", "gui"])
def test_pcab_gets_each_shifter_and_then_the_latch(mode, echo):
    with plugged_in(board := Pcab(mode, echo), **PCAB) as bench:
        assert apply(bench, RAMP) == RAMP == board.now
    each = "".join(f"#0010 SetDPS {n + 1} {code}\n" for n, code in enumerate(RAMP))
    query = "#0010 GetDPS now 0\n"
    assert board.received == f"{query}{each}#0010 WrtDPS\n{query}".encode()


@pytest.mark.parametrize("reply", ["ERR > Command Not Found.", "DONE > Nothing."])
def test_a_pcab_that_cannot_read_back_is_driven_with_a_warning(reply, caplog):
    with plugged_in(board := Pcab(reply), **PCAB) as bench:
        assert apply(bench, RAMP) == RAMP == board.now
        bench.ping()
    assert "without read-back" in caplog.text


def test_raw_bytes_are_sent_bare_even_those_that_terminals_treat_specially():
    codes = [0, 3, 4, 10, 13, 17, 19, 26, 27, 92, 123, 125, 127, 128, 192, 255]
    with plugged_in(board := Recorder(), **RAW) as bench:
        assert apply(bench, codes) == codes
        bench.ping()
        bench.safe()
        assert_receives(board, bytes(codes) + bytes(16))


def test_a_board_that_never_answers_is_sent_nothing_until_it_has_booted():
    started = time.perf_counter()
    with plugged_in(board := Recorder(), **RAW | {"boot_s": 0.2}):
        assert time.perf_counter() - started >= 0.2
    assert board.received == b""


def test_a_banner_ends_the_wait_for_a_boot(own):
    options = own(array="{codes}", banner="ready", boot_s=600)
    with plugged_in(lambda data: b"\xffREADY\r\n", **options) as bench:
        assert not bench.describe().acknowledges


def test_a_board_that_reboots_on_opening_and_is_deaf_for_two_seconds_connects():
    with plugged_in(Booting(Ris(), 2.0, Ris.BANNER.encode()), **RIS, timeout_s=0.3) as bench:
        assert apply(bench, FIRST_ON) == FIRST_ON
        bench.ping()


def test_a_board_of_another_size_is_refused_before_it_is_set_up():
    board = Recorder()
    with (
        pytest.raises(BenchError, match="12 elements"),
        plugged_in(board, **SANBA | {"elements": 8}),
    ):
        pass
    assert board.received == b""


def test_replies_in_pieces_are_put_together():
    with plugged_in(InPieces(Ris(), 7), **RIS) as bench:
        assert apply(bench, FIRST_ON) == FIRST_ON
    with plugged_in(InPieces(Pcab(echo=True), 37), **PCAB) as bench:
        assert apply(bench, RAMP) == RAMP


@pytest.mark.parametrize(
    "trouble",
    [silent, lambda data: b"#OK", lambda data: b"chatter\n" * 100],
    ids=["silence", "no line end", "flood"],
)
def test_no_call_waits_for_ever(trouble):
    line = Switch(Ris())
    with plugged_in(line, **RIS, timeout_s=0.02, baud=1_000_000) as bench:
        line.device = trouble
        for call in (lambda: apply(bench, FIRST_ON), bench.ping, bench.safe):
            with pytest.raises(LinkError, match="no answer"):
                call()


def test_safe_parks_and_does_not_wait_out_a_long_time_out():
    line = Switch(board := Ris())
    with plugged_in(line, **RIS, timeout_s=600) as bench:
        apply(bench, FIRST_ON)
        bench.safe()
        assert board.pattern == 0
        line.device = silent
        with pytest.raises(LinkError, match="no answer"):
            bench.safe()


def test_a_unit_with_another_serial_number_is_an_error_at_once():
    with (
        pytest.raises(LinkError, match="no answer to 'GetDPS"),
        plugged_in(Pcab(serial_number="0001"), **PCAB, timeout_s=0.01, boot_s=0),
    ):
        pass


def test_a_passing_error_is_retried_and_a_lasting_one_is_quoted_with_nothing_latched():
    with plugged_in(board := Pcab(), **PCAB) as bench:
        board.refusals = 2
        assert apply(bench, RAMP) == RAMP
        board.refusals = 3
        with pytest.raises(BenchError, match="'SetDPS 1 59' was refused: 'ERR > Argument2"):
            apply(bench, RAMP[::-1])
    assert board.now == RAMP


def test_a_read_back_that_differs_is_what_apply_returns():
    with plugged_in(Ris(stuck_on=1), **RIS) as bench:
        assert apply(bench, FIRST_ON) == [1, *[0] * 254, 1]


def test_a_reboot_halfway_through_a_beam_is_mended():
    board = Pcab()
    obey, commands = board.answer, iter(range(1000))

    def answer(line):
        if next(commands) == 8:
            board.reboot()
        return obey(line)

    board.answer = answer
    with plugged_in(board, **PCAB) as bench:
        assert apply(bench, RAMP) == RAMP == board.now


def test_a_board_that_forgot_its_phases_is_found_out_by_reading_back():
    with plugged_in(board := Pcab(), **PCAB) as bench:
        apply(bench, RAMP)
        bench.ping()
        board.reboot()
        with pytest.raises(LinkError, match="lost its beam"):
            bench.ping()


def test_a_banner_reveals_a_reboot_and_the_board_is_set_up_again(own):
    board = LineBoard(lambda line: "ok\n")
    with plugged_in(
        board, **own(array="{codes}", setup="on", ok="ok", hello="?", banner="v1")
    ) as bench:
        apply(bench, [1, 2, 3])
        board.unprompted = "board v1\n"
        with pytest.raises(LinkError, match="lost its beam"):
            bench.ping()
        apply(bench, [4, 5, 6])
        bench.ping()
    assert board.received == b"?\non\n1,2,3\n?\non\n4,5,6\n?\n"


def test_the_surplus_reply_to_a_retry_does_not_vouch_for_the_next_command(own):
    # The first command is answered only when it comes again, then twice; the latch never is.
    replies, waiting = iter([b"", b"ok\n"]), []

    def device(data):
        if data.startswith(b"1,2,3") and (reply := next(replies, b"")):
            waiting.extend([reply, b"", b""])
            return reply
        return waiting.pop() if waiting else b""

    with (
        plugged_in(device, **own(array="{codes}", latch="go", ok="ok"), timeout_s=0.2) as bench,
        pytest.raises(LinkError, match="no answer to 'go'"),
    ):
        apply(bench, [1, 2, 3])


def test_an_echo_is_not_taken_for_the_reply(own):
    options = own(array="set {codes}", ok="set", echo=True)
    with (
        plugged_in(LineBoard(lambda line: "", echo=True), **options, timeout_s=0.02) as bench,
        pytest.raises(LinkError, match="no answer"),
    ):
        apply(bench, [1, 2, 3])


def test_park_commands_replace_the_zero_beam_and_the_set_up_is_repeated(own):
    with plugged_in(board := Recorder(), **own(array="{codes}", setup="on", park="off")) as bench:
        apply(bench, [1, 2, 3])
        bench.safe()
        apply(bench, [1, 2, 3])
        assert_receives(board, b"on\n1,2,3\noff\non\n1,2,3\n")


def test_a_version_1_profile_drives_a_board_that_is_wired_out_of_order():
    degrees = {}

    def answer(line):
        if line.startswith("@PH"):
            degrees[line[4:6]] = line[7:]
        if line == "@DUMP":
            return "".join(f"CH{channel}={value}\r\n" for channel, value in degrees.items())
        return "OK\r\n"

    degrees |= {"01": "0.0", "02": "0.0", "03": "0.0"}
    options = {"board": str(Path(__file__).with_name("profile-v1.yaml")), "elements": 3, "bits": 3}
    with plugged_in(LineBoard(answer, echo=True), **options) as bench:
        assert apply(bench, [1, 2, 7]) == [1, 2, 7]
    assert degrees == {"03": "45.0", "01": "90.0", "02": "315.0"}


def test_a_reversed_board_is_read_back_in_its_own_order(own):
    held = ["000"]

    def answer(line):
        held.extend([line] * (line != "?"))
        return f"={held[-1]}\n" * (line == "?")

    read_back = {"command": "?", "reply": "=(?P<planes>.*)"}
    with plugged_in(
        LineBoard(answer), **own(array="{planes}", reverse=True, read_back=read_back)
    ) as bench:
        assert apply(bench, [1, 2, 7]) == [1, 2, 7]
    assert held[-1] == "135"  # 100 110 101
