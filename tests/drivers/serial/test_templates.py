import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamloop.drivers.serial.templates import ARRAY_FIELDS, Notation, check_template

SIX_BITS = Notation(elements=3, bits=6, states=64, separator=" ")


@pytest.mark.parametrize(
    ("template", "text"),
    [
        ("{codes}", "1 32 63"),
        ("{CODES:03d}", "001 032 063"),
        ("{codes:02X}", "01 20 3F"),
        ("{degrees}", "5.625 180 354.375"),
        ("{degrees:.0f}", "6 180 354"),
        ("{packed:b}", "000001100000111111"),
        ("{packed}", "0183f"),
        ("{packed:raw}", "\x00\x18\x3f"),
        ("{planes:b}", "011001001001001101"),
        (r"\xaa{codes:raw}\r", "\xaa\x01\x20\x3f\r"),
        ('{{"beam": [{codes}]}}', '{"beam": [1 32 63]}'),
    ],
)
def test_each_notation_gives_the_text_worked_out_by_hand(template, text):
    assert SIX_BITS.fill(check_template(template, ARRAY_FIELDS), np.array([1, 32, 63])) == text


def test_codes_of_more_than_eight_bits_take_two_bytes():
    notation = Notation(elements=1, bits=10, states=1024, separator="")
    assert notation.fill("{index:raw}{code:raw}", np.array([0x2FE]), 5) == "\x05\x02\xfe"


@pytest.mark.parametrize(
    "template",
    [
        "{codes.__class__}",
        "{codes[0]}",
        "{codes!r}",
        "{codes:{packed}}",
        "{codes:999999999d}",
        "{__import__('os')}",
        "{0}",
        "{codes",
        "{index}",
        "no field",
    ],
)
def test_a_template_can_name_nothing_but_its_fields(template):
    with pytest.raises(ValueError, match=r"field|format"):
        check_template(template, ARRAY_FIELDS)


@given(st.sampled_from(ARRAY_FIELDS), st.integers(1, 10), st.integers(1, 4096))
def test_what_is_written_reads_back(name, bits, elements):
    notation = Notation(elements, bits, 2**bits, ",")
    codes = np.random.default_rng(elements).integers(2**bits, size=elements)
    assert notation.read(name, notation.fill(f"{{{name}}}", codes)).tolist() == codes.tolist()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("codes", "1 64 3"),
        ("codes", "1 -2 3"),
        ("codes", "?"),
        ("packed", "183f"),
        ("packed", "fffff"),
    ],
)
def test_a_garbled_read_back_gives_no_codes(name, text):
    with pytest.raises(ValueError, match=r"."):
        SIX_BITS.read(name, text)
