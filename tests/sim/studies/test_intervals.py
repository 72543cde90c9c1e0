import numpy as np
import pytest

from beamloop.sim.studies.intervals import mean_interval, share_interval


def test_the_mean_has_students_interval():
    # The standard error is √(2.5 / 5), and t is 2.7764 with four degrees of freedom.
    assert mean_interval(np.arange(1.0, 6)) == pytest.approx((1.0368, 4.9632), abs=1e-4)


def test_one_sample_has_no_interval():
    assert np.isnan(mean_interval(np.ones(1))).all()


@pytest.mark.parametrize(
    ("ones", "interval"), [(0, (0, 0.2775)), (5, (0.2366, 0.7634)), (10, (0.7225, 1))]
)
def test_a_share_has_wilsons_interval(ones, interval):
    assert share_interval(np.arange(10) < ones) == pytest.approx(interval, abs=1e-4)
