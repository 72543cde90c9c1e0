import numpy as np
import pytest
import skrf

from beamloop.calibration import import_states
from beamloop.calibration.importing.touchstone import read_trace
from beamloop.model import InputError
from tests.support import public_data

PHASES_DEG = np.array([0, 95, 179, -179, -60])
STATES = np.array([0.5, 0.45, 0.4, 0.55, 0.6]) * np.exp(1j * np.radians(PHASES_DEG))
HERTZ = {"Hz": 1, "MHz": 1e6, "GHz": 1e9}
PAIRS = {
    "RI": lambda s: (s.real, s.imag),
    "MA": lambda s: (abs(s), np.angle(s, deg=True)),
    "DB": lambda s: (20 * np.log10(abs(s)), np.angle(s, deg=True)),
}


def s2p(state, form="RI", unit="GHz"):
    """S21 is `state` at 28 GHz, the last point, and a quarter turn on at 27 GHz. S12 differs."""
    lines = ["! at 23 °C", f"# {unit} S {form} R 50"]
    for frequency_hz, s21 in ((27e9, state * 1j), (28e9, state)):
        values = [part for s in (0.1, s21, 0.01j, 0.2) for part in PAIRS[form](complex(s))]
        lines.append(" ".join(f"{x:.9f}" for x in (frequency_hz / HERTZ[unit], *values)))
    return "\n".join(lines) + "\n"


def write(folder, names=None, change=str, encoding="utf-8", states=STATES, **options):
    for name, state in zip(names or [f"state{n}.s2p" for n in range(5)], states, strict=True):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(change(s2p(state, **options)).encode(encoding))
    return folder


def read(folder, **options):
    return import_states(folder, **{"elements": 2, "frequency_hz": 28e9} | options)


@pytest.mark.parametrize(
    "saved",
    [
        {},
        {"form": "MA", "unit": "Hz"},
        {"form": "DB", "unit": "MHz"},
        {"encoding": "utf-8-sig"},
        {"encoding": "latin-1"},
        {"encoding": "utf-16"},
        {"change": lambda text: text.replace(".", ",")},
        {"change": lambda text: text.replace(".", ",").replace("0 ", "0;")},
        {"change": lambda text: text.replace("#", " \t#")},
        {"change": lambda text: text.replace("\n", "\t! checked\r\n\r\n")},
        {"change": lambda text: text.replace("-", "−")},
        {"change": lambda text: text.replace("GHz S RI R 50", "r 50 ri s")},
        {"change": lambda text: text + "27 1.5 0.3 40 0.2\n"},  # noise parameters
    ],
)
def test_files_as_analysers_save_them_give_the_same_table(saved, tmp_path):
    found = read(write(tmp_path, **saved))
    assert found.states == pytest.approx(np.array([STATES, STATES]), abs=1e-7)
    assert (found.method, found.frequency_hz, found.notes) == ("touchstone", 28e9, ())


VERSION_2 = """[Version] 2.0
# GHz S RI R 50
[Number of Ports] 2
[Two-Port Data Order] 12_21
[Number of Frequencies] 1
[Reference]
50 50
[Begin Information]
Measured on the second bench
[End Information]
[Network Data]
28 0.1 0 0.01 0
   {0.real} {0.imag} 0.2 0
[End]
"""


@pytest.mark.parametrize("suffix", ["s2p", "ts"])
def test_version_2_is_read_in_its_own_port_order(suffix, tmp_path):
    for code, state in enumerate(STATES):
        (tmp_path / f"{code}.{suffix}").write_text(VERSION_2.format(state))
    assert read(tmp_path, frequency_hz=None).states[0] == pytest.approx(STATES)


def test_impedance_parameters_are_converted(tmp_path):
    for code, shunt in enumerate([1, 0.5]):  # of the line's impedance; S21 = 2z / (2z + 1)
        (tmp_path / f"{code}.s2p").write_text("# GHz Z RI R 50\n28" + f" {shunt} 0" * 4)
    assert read(tmp_path).states[0] == pytest.approx([2 / 3, 1 / 2])


@pytest.mark.parametrize(
    ("pattern", "numbers"),
    [
        ("V{}.s2p", [0, 0.5, 2, 10, 10.5]),
        ("bias_{}V.S2P", [-10, -2, 0, 2, 10]),
        ("HMC649_28GHz_state-{:03}.s2p", [8, 9, 10, 11, 12]),
    ],
)
def test_states_go_by_the_number_in_their_names_which_is_kept(pattern, numbers, tmp_path):
    found = read(write(tmp_path, [pattern.format(number) for number in numbers]))
    assert found.states[0] == pytest.approx(STATES)
    assert found.controls[0].tolist() == numbers


@pytest.mark.parametrize(
    ("stems", "controls"),
    [
        ("V-10 V-2 V-1.5 V-1 V-0.5", [-10, -2, -1.5, -1, -0.5]),
        ("V-0 V-1 V-2 V-3 V-4", [0, 1, 2, 3, 4]),
        ("Vminus1.5 Vneg1 V0 V1 V2", [-1.5, -1, 0, 1, 2]),
        ("0mV 500mV 1V 1.5V 2V", [0, 0.5, 1, 1.5, 2]),
        ("0V .5V 1V 1V5 2V0", [0, 0.5, 1, 1.5, 2]),
        ("0x08 0x09 0x0A 0x0b 0x10", [8, 9, 10, 11, 16]),
        ("1205_state0 1204_state1 1201_state2 1159_state3 1158_state4", [0, 1, 2, 3, 4]),
        ("0_9V_1201 1_7V_1202 2_5V_1204 3_2V_1207 4_0V_1209", [9, 7, 5, 2, 0]),
    ],
)
def test_numbers_are_read_as_labs_write_them(stems, controls, tmp_path):
    found = read(write(tmp_path, [f"{stem}.s2p" for stem in stems.split()]))
    assert found.states[0] == pytest.approx(STATES)
    assert found.controls[0].tolist() == controls


@pytest.mark.parametrize(
    "stems",
    [[f"code_{code:02x}" for code in range(16)], ["V0_0", "V0_3", "V0_6", "V1_0", "V1_3", "V1_6"]],
)
def test_names_that_would_be_misread_are_refused(stems, tmp_path):
    write(tmp_path, [f"{stem}.s2p" for stem in stems], states=np.ones(len(stems)))
    with pytest.raises(InputError, match=r"one pattern of name|cannot tell which number"):
        read(tmp_path)


@pytest.mark.parametrize("pattern", ["el{0}_s{1}.s2p", "code{1}_ch{0}.s2p", "{0}/{1}.s2p"])
def test_each_element_may_have_files_of_its_own(pattern, tmp_path):
    for element, turn in ((1, 1), (2, 1j)):
        write(tmp_path, [pattern.format(element, code) for code in range(5)], states=STATES * turn)
    assert read(tmp_path).states == pytest.approx(np.array([STATES, STATES * 1j]))
    (tmp_path / pattern.format(2, 3)).unlink()
    with pytest.raises(InputError, match="element 2 lacks state 3"):
        read(tmp_path)


def test_files_that_are_left_out_are_named(tmp_path):
    write(write(tmp_path), ["ref.s2p", "thru2.s2p", "notes.txt"], states=[1, 1, 1])
    found = read(tmp_path)
    assert found.states[0] == pytest.approx(STATES)
    assert "notes.txt, ref.s2p, thru2.s2p" in found.notes[0]


def test_between_points_the_phase_turns_and_the_magnitude_holds(tmp_path):
    found = read(write(tmp_path), frequency_hz=27.5e9)
    assert found.states[0] == pytest.approx(STATES * np.exp(0.25j * np.pi))


def test_another_parameter_can_be_chosen(tmp_path):
    assert read(write(tmp_path), parameter="s12").states == pytest.approx(0.01j)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequency_hz": None}, "covers 27e9 to 28e9 Hz; choose the carrier"),
        ({"frequency_hz": 28}, "choose one within it"),
        ({"frequency_hz": np.nan}, "--frequency is nan"),
        ({"parameter": "S31"}, "2-port file has no S31"),
        ({"elements": 10**6}, "--elements is 1000000"),
    ],
)
def test_bad_options_are_refused(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path), **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: "", "empty"),
        (lambda text: text[:-30], "line 4: has 7 numbers"),
        (lambda text: text.replace("0.100000000", "nan"), "line 3: 'nan' is not a finite"),
        (lambda text: text.replace("RI", "IR"), "line 2: the option line"),
        (lambda text: text.replace("#", "!"), "no option line"),
        (lambda text: text.replace("27.", "29."), "line 4: the frequency falls"),
    ],
)
def test_a_damaged_file_is_named_with_its_line(change, message, tmp_path):
    write(write(tmp_path), ["state3.s2p"], change, states=[1])
    with pytest.raises(InputError, match=rf"state3\.s2p.*{message}"):
        read(tmp_path)


def test_two_files_for_one_state_are_refused(tmp_path):
    write(write(tmp_path), ["state03.s2p"], states=[1])
    with pytest.raises(InputError, match="are both state 3"):
        read(tmp_path)


def test_the_real_analog_shifter_has_its_published_values():
    found = read(public_data("shifter-analog-5g8"), frequency_hz=5.8e9)
    phases_deg = np.degrees(np.unwrap(np.angle(found.states[0])))
    gains_db = 20 * np.log10(abs(found.states))
    assert phases_deg[-1] - phases_deg[0] == pytest.approx(264.4, abs=0.05)
    assert (gains_db.min(), gains_db.max()) == pytest.approx((-10.94, -7.73), abs=0.005)
    assert found.controls[0].tolist() == [half / 2 for half in range(45) if half != 15]
    assert "skip from 7 to 8" in found.notes[-1]


@pytest.mark.parametrize("name", ["190ghz_tx_measured.S2P", "ntwk4.s2p", "Agilent_E5071B.s4p"])
def test_real_exports_read_as_scikit_rf_reads_them(name):
    path = public_data("vna-exports") / name
    network = skrf.Network()
    network.read_touchstone(str(path))
    frequencies_hz, trace = read_trace(path, "S21")
    assert frequencies_hz == pytest.approx(network.f)
    assert trace == pytest.approx(network.s[:, 1, 0])
