"""Serial shifters and SCPI instruments as one bench, judged on the simulator's side."""

import numpy as np
import pytest

from beamloop.controller import Daemon
from beamloop.model import InputError, sic_rates
from tests.drivers.fakes import CODES
from tests.drivers.instruments.table import laid_table


def test_a_single_detector_reads_each_user_alone_and_the_decision_comes_back():
    probes = np.random.default_rng(0).integers(64, size=(3, 32))
    with laid_table(sim={"reading_noise_dbm": -200}) as table, table.open() as bench:
        bench.apply(CODES, [None, 7.5], [0, 1])
        readings = bench.measure(probes).readings
        np.testing.assert_allclose(readings, table.pilots_mw(probes), rtol=1e-4)
        assert table.powers_dbm == [None, 7.5]
        assert table.sim.applied.codes.tolist() == CODES.tolist()


def test_a_single_detector_with_two_users_needs_transmitters():
    with laid_table() as table:
        del table.data["transmitters"]
        with pytest.raises(InputError, match="single detector"):
            table.open()


def test_the_sounded_loop_meets_the_rates_on_a_flawed_array_and_ends_with_everything_off():
    array, flaws = {"elements": 8, "bits": 6}, {"phase_offset_deg": 180, "gain_spread_db": 1}
    with laid_table(array=array, sim={"flaws": flaws}) as table:
        with Daemon(
            table.config(loop={"period_s": 0, "channels": "sounded", "hold_s": 60})
        ) as loop:
            for report in loop.run(4):
                rates = sic_rates(table.arriving_mw(), report.order)
                assert report.verdicts == ["met", "met"] and min(rates) >= 3
        assert table.powers_dbm == [None, None] and table.sim.applied is None
