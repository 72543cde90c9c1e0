import numpy as np
import pytest

from beamloop import calibration
from beamloop.model import InputError, load_config
from tests.calibration.lab import Lab, Wired, serving, switched_bits

TRUTH = switched_bits()
both_kinds = pytest.mark.parametrize("readings", ["complex", "power"])


def check(lab, paths=True, **array):
    return calibration.check(lab.config(paths, **array), bench=Wired(lab))


@both_kinds
def test_it_shows_each_elements_effect(readings):
    truth = switched_bits(bit_deg=0, bit_db=0)
    truth = truth / abs(truth) * np.array([1, 1, 0, 1, 0.5, 1, 1, 1])[:, None]
    lab = Lab(truth, readings)
    found = check(lab)
    assert (found.failure, found.source, found.misplaced) == (None, "horn", ())
    assert found.effects_db == pytest.approx([0, 0, -np.inf, 0, -6, 0, 0, 0], abs=0.2)
    assert (found.faults.dead, found.faults.weak) == ((2,), (4,))
    assert lab.probes <= 512
    assert not lab.transmitting


def test_a_read_back_that_drops_a_bit_fails():
    assert "read-back differs" in check(Lab(TRUTH, read_back=7)).failure


@both_kinds
def test_a_board_that_acknowledges_but_ignores_its_codes_fails(readings):
    assert "the board ignores its codes" in check(Lab(TRUTH, readings, ignores_codes=True)).failure


def test_a_bench_without_a_receiver_has_only_its_read_back_tested():
    lab = Lab(TRUTH, "none")
    found = check(lab)
    assert found.failure is found.effects_db is None
    assert "apply" in lab.log


@both_kinds
def test_elements_wired_out_of_order_are_found_and_an_element_map_from_1_mends_them(readings):
    lab = Lab(TRUTH, readings)
    lab.channels = lab.channels[:, [0, 2, 1, 3, 4, 5, 6, 7]]
    with serving(lab) as data:
        assert calibration.check(load_config(data)).misplaced == (1, 2)
        data["array"]["element_map"] = [1, 3, 2, 4, 5, 6, 7, 8]
        assert calibration.check(load_config(data)).misplaced == ()


@both_kinds
@pytest.mark.parametrize("paths", [True, False])
def test_drift_from_the_calibration_is_measured(readings, paths, tmp_path):
    calibration.Calibration(TRUTH).save(path := tmp_path / "cal.json")
    assert check(Lab(TRUTH, readings), paths, calibration=path).drift.rms_deg < 0.5
    drifted = TRUTH.copy()
    drifted[3] *= np.exp(1j * np.radians(20))
    drifted[5] *= 10 ** (-2 / 20)
    drift = check(Lab(drifted, readings), paths, calibration=path).drift
    assert drift.phase_deg - np.median(drift.phase_deg) == pytest.approx(20 * np.eye(8)[3], abs=2)
    assert drift.gain_db == pytest.approx(-2 * np.eye(8)[5], abs=0.2)
    assert drift.rms_deg == pytest.approx(20 * np.sqrt(7) / 8, abs=0.5)


def test_a_missing_calibration_is_refused_before_the_bench_is_touched(tmp_path):
    lab = Lab(TRUTH)
    with pytest.raises(InputError, match="no such file"):
        check(lab, calibration=tmp_path / "cal.json")
    assert lab.log == []
