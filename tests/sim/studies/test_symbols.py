import numpy as np
import pytest
from scipy.stats import norm

from beamloop.model import InputError, channel
from beamloop.sim.studies import send_symbols
from beamloop.sim.studies.modulation import Modulation


def aligned(snrs_db, order, elements=4, **options):
    """Users from one direction, through a beam on it, at these SNRs."""
    channels = np.tile(channel(elements, [1j], [0.3]), (len(snrs_db), 1))
    return send_symbols(
        channels,
        weights=channels[0] / np.sqrt(elements),
        powers_mw=10 ** (np.array(snrs_db) / 10) / elements,
        order=order,
        noise_mw=1,
        **options,
    )


@pytest.mark.parametrize("name", ["qpsk", "16-QAM", "64qam", " 256 QAM"])
def test_a_constellation_has_unit_power_and_neighbours_one_bit_apart(name):
    modulation = Modulation.named(name)
    labels = np.arange(2**modulation.bits)
    points = modulation.modulate(labels)
    distances = np.abs(points[:, None] - points)
    first, second = np.nonzero(np.isclose(distances, distances[distances > 0].min()))
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    assert set(np.bitwise_count(first ^ second)) == {1}
    assert np.array_equal(modulation.decide(points), labels)


def test_qpsk_has_the_textbook_bit_error_rate():
    [row] = aligned([7], [0])
    assert row["ber"] == pytest.approx(norm.sf(np.sqrt(10**0.7)), rel=0.06)


def test_16qam_has_the_textbook_bit_error_rate():
    [row] = aligned([12], [0], modulation="16qam")
    d = np.sqrt(10**1.2 / 5)
    expected = (3 * norm.sf(d) + 2 * norm.sf(3 * d) - norm.sf(5 * d)) / 4
    assert row["ber"] == pytest.approx(expected, rel=0.04)


def test_measured_sinr_is_the_predicted_one_where_cancellation_succeeds():
    rng = np.random.default_rng(1)
    channels = channel(16, rng.normal(size=(3, 4)) * 1e-6, rng.uniform(-1, 1, (3, 4)))
    weights = rng.uniform(0.02, 0.2, 16) * np.exp(2j * np.pi * rng.random(16))
    snrs = np.array([4e3, 40, 4e5])
    powers_mw = snrs * 1e-9 / np.abs(channels.conj() @ weights) ** 2
    rows = send_symbols(
        channels, weights=weights, powers_mw=powers_mw, order=[2, 0, 1], noise_mw=1e-9
    )
    by_hand_db = 10 * np.log10([4e3 / 41, 40, 4e5 / 4041])
    assert [row["predicted_sinr_db"] for row in rows] == pytest.approx(by_hand_db)
    assert [row["sinr_db"] for row in rows] == pytest.approx(by_hand_db, abs=0.05)
    assert [(row["ber"], row["decoding_position"]) for row in rows] == [(0, 1), (0, 2), (0, 0)]


def test_the_first_users_errors_propagate_to_the_second():
    first, second = aligned([17, 15], [0, 1])
    # With aligned phases, each axis carries ±a ± b in unit noise.
    a, b = 10 ** (17 / 20), 10 ** (15 / 20)
    assert first["ber"] == pytest.approx((norm.sf(a - b) + norm.sf(a + b)) / 2, rel=0.04)
    assert second["ber"] == pytest.approx(first["ber"], rel=0.01)
    assert second["sinr_db"] < second["predicted_sinr_db"] - 6
    assert second["sinr_perfect_sic_db"] == pytest.approx(15, abs=0.05)
    assert second["ber_perfect_sic"] == 0


def test_the_wrong_order_loses_the_weak_user():
    _, weak = aligned([30, 15], [1, 0], symbols=5000)
    assert weak["ber"] == pytest.approx(0.5, abs=0.03)


def test_a_user_who_is_off_has_no_measurement_and_disturbs_nobody():
    on, off = aligned([15, -np.inf], [0, 1], modulation=["qpsk", "64qam"])
    assert (off["modulation"], off["bits"], off["sinr_db"], off["ber"]) == ("64qam", 0, None, None)
    assert on["sinr_db"] == pytest.approx(15, abs=0.05)


@pytest.mark.parametrize(
    ("order", "options", "message"),
    [
        ([0, 0], {}, "order must list"),
        ([0, 1], {"modulation": "8psk"}, "it must be qpsk, 16qam"),
        ([0, 1], {"modulation": ["qpsk"] * 3}, "3 modulations for 2 users"),
        ([0, 1], {"symbols": 10**12}, "must be from 1 to"),
    ],
)
def test_bad_arguments_are_refused(order, options, message):
    with pytest.raises(InputError, match=message):
        aligned([10, 0], order, **options)
