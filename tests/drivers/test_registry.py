import pytest

from beamloop.drivers import open_bench
from beamloop.model import BenchError, InputError
from tests.drivers.fakes import Spy, install
from tests.support import make_config

RADIO = {"endpoint": "tcp://127.0.0.1:5630", "sample_rate_hz": 1e6}

opened = []


def connect(config):
    opened.append(Spy())
    return opened[-1]


@pytest.fixture(autouse=True)
def plug_ins(tmp_path, monkeypatch):
    drivers = {"Lab": f"{__name__}:connect", "broken": "no_such_sdk:connect"}
    install(drivers, tmp_path, monkeypatch)


def test_a_plug_in_is_found_by_its_name_in_any_case_and_nothing_is_applied():
    assert open_bench(make_config(driver={"type": "LAB"})).driver is opened[-1]
    assert not opened[-1].calls


def test_an_unknown_driver_is_refused_with_the_installed_ones():
    with pytest.raises(InputError, match=r"driver\.type is zmg; .*Lab, .*serial, sim, zmq"):
        open_bench(make_config(driver={"type": "zmg"}))


def test_the_simulator_stands_in_for_a_wired_bench_only_when_it_is_named():
    with pytest.raises(InputError, match="driver needs a type"):
        make_config(driver={"typ": "zmq", "endpoint": "tcp://127.0.0.1:5600"})
    with pytest.raises(InputError, match=r"driver\.seed is not a setting"):
        open_bench(make_config(driver={"type": "sim", "seed": 1}))
    standing_in = make_config(driver={"type": "sim", "endpoint": "tcp://127.0.0.1:5600"})
    assert open_bench(standing_in).describe().elements == 32


def test_a_plug_in_that_cannot_be_imported_names_what_it_lacks():
    with pytest.raises(InputError, match="No module named 'no_such_sdk'"):
        open_bench(make_config(driver={"type": "broken"}))


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"array": {"elements": 8, "bits": 6}}, BenchError),
        ({"receiver": {"type": "gnuradio", **RADIO, "tones_hz": {"nobody": 1e5}}}, InputError),
    ],
)
def test_a_refused_bench_is_released(change, error):
    with pytest.raises(error):
        open_bench(make_config(driver={"type": "lab"}, **change))
    assert opened[-1].ops == ["close"]
