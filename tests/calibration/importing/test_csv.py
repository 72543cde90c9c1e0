import numpy as np
import pytest

from beamloop.calibration import import_states
from beamloop.model import InputError
from tests.support import public_data

CLEAN = "code,phase (°),gain (dB)\n0,0.5,-1.5\n1,-90.5,-2\n2,179,0\n3,-179,-20\n"
STATES = 10 ** (np.array([-1.5, -2, 0, -20]) / 20) * np.exp(
    1j * np.radians([0.5, -90.5, 179, -179])
)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", elements=2, **options):
        (tmp_path / "states.csv").write_bytes(text.encode(encoding))
        return import_states(tmp_path / "states.csv", elements=elements, **options)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_usual_encoding_gives_the_same_table(read, encoding):
    assert read(CLEAN, encoding).states == pytest.approx(np.array([STATES, STATES]))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\n,,\n\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , ").upper(),
        CLEAN.replace("-", "−"),
        CLEAN.replace("\n3", "\n003").replace("179,0", "1.79e2,0"),
        CLEAN.replace("gain (dB)", "Insertion loss").replace(",-2", ",2").replace(",-1.", ",1."),
        CLEAN.replace("\n", ",23\n").replace("(dB),23", "(dB),Temp (°C)").replace("code", "Codes"),
        CLEAN.replace(",-2\n", ",-2\t# measured twice, 2 agreed\n"),
        CLEAN.replace("gain (dB)", "|S21|"),
        "Shifter 7, measured at 28 GHz\n\n" + CLEAN,
        CLEAN.replace("phase (°),gain (dB)", "phase,gain\n-,deg,dB"),
        CLEAN.replace("0,0.5,-1.5\n", "") + "0,0.5,-1.5",
    ],
)
def test_tables_as_people_save_them_give_the_same_table(read, text):
    assert read(text).states[0] == pytest.approx(STATES)


@pytest.mark.parametrize(
    "text",
    ["0\n90\n", "state,re,im\n0,1,0\n1,0,1\n", "phase_rad,magnitude\n0,1\n1.5707963,1\n"],
)
def test_states_may_be_bare_phases_or_parts_or_radians(read, text):
    assert read(text).states[0] == pytest.approx([1, 1j])


def test_control_values_order_the_states_and_are_kept(read):
    found = read("volts,phase\n10,180\n0.5,0\n2,90\n")
    assert found.states[0] == pytest.approx([1, 1j, -1])
    assert found.controls[0].tolist() == [0.5, 2, 10]


def test_each_element_may_have_rows_of_its_own(read):
    text = "element,code,phase\n2,0,90\n2,1,270\n1,0,0\n1,1,180\n"
    assert read(text).states == pytest.approx(np.array([[1, -1], [1j, -1j]]))
    with pytest.raises(InputError, match="holds 2 elements, and --elements is 3"):
        read(text, elements=3)


def test_rows_of_several_frequencies_need_a_choice(read):
    text = "freq (GHz),code,phase\n27,0,0\n27,1,90\n28,0,0\n28,1,180\n"
    assert read(text, frequency_hz=28e9).states[0] == pytest.approx([1, -1])
    with pytest.raises(InputError, match="choose one with --frequency"):
        read(text)


def test_several_phase_columns_are_listed_and_one_is_chosen_by_name_or_number(read):
    text = "code,Ideal phase,Measured phase\n0,0,0\n1,180,90\n"
    with pytest.raises(InputError, match=r"(?s)--column.*2 'Ideal phase'.*3 'Measured phase'"):
        read(text)
    for column in ("3", " measured  PHASE", "measured"):
        assert read(text, column=column).states[0] == pytest.approx([1, 1j])
    with pytest.raises(InputError, match="no single column"):
        read(text, column="phase")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("code,phase\n", "no rows of numbers"),
        ("code,phase\n0,0\n", "2 to 1024 states, and this has 1"),
        ("phase\n" + "1\n" * 1025, "this has 1025"),
        (CLEAN.replace("0.5,", "NaN,", 1), "line 2: column 2.*finite"),
        (CLEAN.replace("179,0", ",0"), "line 4: column 2.*empty"),
        (CLEAN.replace("179,0", "1e999,0"), "line 4.*finite"),
        (CLEAN.replace(".", ","), "line 2.*semicolons"),
        (CLEAN.replace("\n3", "\n2"), "line 4 and line 5 are both state 2"),
        (CLEAN.replace("phase (°)", "result"), "no column is named as the phase"),
        (CLEAN.replace("code", "cdoe"), "line 1: column 1 'cdoe'.*means code"),
        ("title\n" + CLEAN.replace("gain (dB)", "magnitde"), "line 2: .*means magnitude"),
        ("code,Code,phase\n0,1,0\n1,0,90\n", "line 1: column 2 'Code' is given twice"),
        ("phase\n0\n1.57\n3.14\n", "may be in radians"),
        ("code,phase error (deg)\n0,0\n1,-9\n", "line 1: column 2.*holds errors"),
        ("phase,gain\n0,12.1\n90,11.8\n", "may be in dB or linear"),
        ("1," * 2000, "more columns than the limit"),
        ("1\n" * 300_001, "more lines than the limit"),
        ("1,1,1,1,1,1,1,1\n" * 260_000, "more cells than the limit"),
    ],
    ids=lambda text: text[-24:],
)
def test_a_faulty_table_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=rf"states\.csv.*{message}"):
        read(text)


def test_the_real_pe44820_has_its_published_values():
    path = public_data("shifter-pe44820") / "PE44820_Lookup_2.4GHz.csv"
    with pytest.raises(InputError, match="Measured Phase"):
        import_states(path, elements=1)
    states = import_states(path, elements=1, column="4").states[0]
    errors_deg = np.angle(states * np.exp(-2j * np.pi * np.arange(256) / 256), deg=True)
    assert np.sqrt(np.mean(errors_deg**2)) == pytest.approx(4.67, abs=0.005)
    assert abs(errors_deg).max() == pytest.approx(11.07, abs=0.005)
    assert np.sum(np.angle(states[1:] / states[:-1]) < 0) == 14
