import functools

import numpy as np
import pytest
from cable_tools import ARRAY, CABLES_S, GAINS, SKEWS, Receiver
from gnuradio import wlidoa
from gnuradio.wlidoa.arrays.base import manifold_of
from gnuradio.wlidoa.signals.calibration import Calibration, measure_band
from gnuradio.wlidoa.signals.channeliser import Band, RunningCovariance
from gnuradio.wlidoa.signals.delays import rms_in_band, table_cycles, widened_std_deg
from gnuradio.wlidoa.signals.filters import Equaliser

TUNED = 433.92e6


def measure(samples, tuned_hz=TUNED, pilot_deg=None, band=(0, 2.4e6)):
    sums = RunningCovariance(5, Band(2.4e6, *band), by_bin=True)
    sums.add(list(samples))
    return measure_band(sums, ARRAY, pilot_deg, tuned_hz)


def exact(radio, *places):
    """Of a carrier at each tuning and offset."""
    each = (Calibration(1 / radio.response(*place), place[0], None, None, None, 2.4e6, place[1]) for place in places)
    return functools.reduce(Calibration.with_measurement, each)


@pytest.mark.parametrize("pilot_deg", [None, 50])
@pytest.mark.parametrize("skews", [0 * SKEWS, SKEWS, 12 * SKEWS])
def test_a_wide_reference_holds_across_the_band(skews, pilot_deg):
    radio = Receiver(skews=skews)
    measured = measure(radio.samples(TUNED, 300e3, 1.2e6, pilot_deg or 0), pilot_deg=pilot_deg)
    np.testing.assert_allclose(measured.delays_s, CABLES_S + skews / 2.4e6, atol=1e-9)
    assert max(radio.error_deg(measured, TUNED, offset_hz) for offset_hz in (-1.1e6, 0, 1.1e6)) < 1.5


def test_the_deviation_of_measured_delays_is_their_scatter():
    scores = []
    for seed in range(20):
        measured = measure(Receiver(seed=seed).samples(TUNED, 1e5, 20e3, noise_std=0.5), band=(1e5, 20e3))
        scores += list((measured.delays_s - CABLES_S - SKEWS / 2.4e6)[1:] / measured.delay_std_s)
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.5


@pytest.mark.parametrize("noise_std", [0, 0.5])
def test_a_carrier_is_located_but_gives_no_delays(noise_std):
    measured = measure(Receiver().samples(TUNED, -801e3, noise_std=noise_std))
    assert measured.delays_s is None and measured.offset_hz == pytest.approx(-801e3, abs=1e3)
    fit = measured.fit(TUNED)
    assert fit.error_deg(-801e3) < 0.1 and Receiver().error_deg(measured, TUNED, 800e3) < 3 * fit.error_deg(800e3)


@pytest.mark.parametrize("width_hz", [0, 50e3, 600e3])
def test_two_transmitters_are_not_joined_by_a_delay(width_hz):
    radio = Receiver()
    with pytest.raises(ValueError, match=r"more than one signal|no single"):
        measure(radio.samples(TUNED, -300e3, width_hz, 0) + radio.samples(TUNED, 300e3, width_hz, 40))


def test_a_second_carrier_gives_the_delays_within_the_band():
    both = exact(Receiver(), (TUNED, -800e3), (TUNED, 400e3))
    for offset_hz in (-1.1e6, 0, 1.1e6):
        assert Receiver().error_deg(both, TUNED, offset_hz) < 0.2 and both.fit(TUNED).error_deg(offset_hz) < 1


def test_one_measurement_allows_a_small_retune_only():
    one = exact(Receiver(), (TUNED, 0))
    assert one.mismatch(ARRAY, 434.5e6, 0) is None and Receiver().error_deg(one, 434.5e6, 0) < 2
    assert "add a measurement" in one.mismatch(ARRAY, 440e6, 0)


@pytest.mark.filterwarnings("ignore:the sensors are multiples")
def test_near_measurements_count_the_turns_to_far_ones():
    far = exact(Receiver(), (400e6, 0), (520e6, 0))
    assert far.at_other_frequency(460e6) and Receiver().error_deg(far, 400e6, 0) < 1e-6
    ladder = exact(Receiver(), (400e6, 0), (520e6, 0), (420e6, 0))
    for tuned_hz in range(380_000_000, 550_000_000, 10_000_000):
        assert ladder.mismatch(ARRAY, tuned_hz, 0) is None and Receiver().error_deg(ladder, tuned_hz, 0) < 0.5
    assert ladder.at_other_frequency(868e6) and "several frequencies" in ladder.mismatch(ARRAY, None, 0)
    assert ladder.mismatch(ARRAY, 400e6), "the plain corrections are those of the latest measurement"


def test_what_is_trusted_is_seldom_far_off():
    rng, trusted, wrong = np.random.default_rng(0), 0, 0
    for _ in range(500):
        # Cables of up to three metres, and tunings from 1 to 300 MHz apart.
        radio = Receiver(cables_s=np.r_[0, rng.uniform(-15e-9, 15e-9, 4)])
        tunings = TUNED + np.r_[0, 10 ** rng.uniform(6, 8.5, rng.integers(1, 3))]
        calibration, tuned_hz = exact(radio, *((hz, 0) for hz in tunings)), rng.uniform(TUNED, tunings.max())
        if not calibration.at_other_frequency(tuned_hz):
            trusted += 1
            wrong += radio.error_deg(calibration, tuned_hz, 0) > 20
    assert trusted > 250 and wrong <= 5


def test_phases_that_no_delay_explains_are_not_interpolated():
    bent = Receiver(gains=GAINS * np.exp(1j * np.radians([0, 40, -30, 20, 35])))
    three = exact(Receiver(), (420e6, 0), (460e6, 0)).with_measurement(exact(bent, (440e6, 0)))
    assert three.at_other_frequency(430e6) and bent.error_deg(three, 440e6, 0) < 1e-6


def test_conflicts_and_replacement():
    old = exact(Receiver(), (TUNED, 1e5), (440e6, 1e5))
    again = exact(Receiver(), (TUNED, 1.01e5))
    assert old.conflict(again) is None and len(old.with_measurement(again).measurements) == 2
    assert "moved" in old.conflict(exact(Receiver(gains=GAINS * [1, 1, 1j, 1j, 1]), (TUNED, 1e5)))
    assert "pilot" in old.conflict(Calibration(np.ones(5), TUNED, pilot_deg=0))
    assert "known frequency" in old.conflict(Calibration(np.ones(5)))


def test_a_pilot_far_from_the_tuning_keeps_its_geometry():
    array = wlidoa.SparseArray.from_metres([0, 1, 4, 7, 9], 2.7, 50e6)
    pilot = Calibration(np.ones(5), 50e6, (0, 1, 4, 7, 9), array.at_frequency(50.6e6).spacing, 10, 2.4e6, 600e3)
    assert pilot.mismatch(array, 50e6) is None and pilot.mismatch(array, 51e6, -1e6) is None
    assert "elements" in pilot.mismatch(wlidoa.SparseArray.from_metres([0, 1, 4, 7, 9], 2.5, 50e6), 50e6, 0)


@pytest.mark.parametrize("cycles", [-0.46, -0.2, 0, 0.33, 0.46])
def test_equaliser_undoes_delays_whatever_the_pieces(cycles):
    delays, time = np.array([0, 0.5, -0.25, 3.4, -20.5]), np.arange(5000)
    late = (GAINS[:, None] * np.exp(2j * np.pi * cycles * (time - delays[:, None]))).astype(np.complex64)
    equaliser, out = Equaliser(1 / GAINS, delays), np.empty_like(late)
    for piece, target in zip(*(np.split(x, [1, 7, 1500], axis=1) for x in (late, out)), strict=True):
        equaliser.apply(list(piece), list(target))
    assert np.abs(out - np.exp(2j * np.pi * cycles * (time - equaliser.latency)))[:, 100:].max() < 0.015
    assert equaliser.error_deg(np.array([cycles])) < 0.8 and equaliser.error_deg(np.array([0.5])) > 20


def test_widened_deviation_is_the_scatter_that_phase_errors_cause():
    rng, angles_deg = np.random.default_rng(0), np.linspace(30, 50, 2001)
    bent = ARRAY.steering([40]) * np.exp(1j * np.radians(rng.normal(0, 10, (5, 1000))))
    peaks_deg = angles_deg[np.abs(ARRAY.steering(angles_deg).conj().T @ bent).argmax(axis=0)]
    widened = widened_std_deg(manifold_of(ARRAY), np.array([40.0]), np.zeros(1), 10)
    assert widened == pytest.approx([peaks_deg.std()], rel=0.08)


def test_rms_in_band():
    assert rms_in_band(np.abs(table_cycles()), 0.25, 0) == pytest.approx(0.25)
    assert rms_in_band(np.abs(table_cycles()), 0, 1) == pytest.approx(12**-0.5, rel=0.01)
