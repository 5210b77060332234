import numpy as np
import pytest
from band_tools import CIRCLE, LINE, RATE, TUNED_HZ, Band, angles_of
from gnuradio import wlidoa
from gnuradio.wlidoa.experiments import accuracy_band
from gnuradio.wlidoa.signals.band.finder import MOST_SIGNALS
from gnuradio.wlidoa.simulation.scenes import complex_noise
from scipy.signal import lfilter

both_arrays = pytest.mark.parametrize("array", [LINE, CIRCLE], ids=["line", "circle"])


@both_arrays
def test_a_burst_is_one_emission_with_its_time_band_power_and_direction(array):
    [emission] = Band(array=array).add(40e3, 20e3, 25, 20, 0.11, 0.19).scan()
    assert (emission.start_s, emission.end_s) == pytest.approx((0.11, 0.19), abs=0.002)
    assert (emission.offset_hz, emission.bandwidth_hz) == pytest.approx((40e3, 20e3), abs=1e3)
    assert emission.snr_db == pytest.approx(20, abs=1)
    assert emission.estimate.powers_db == pytest.approx([20 + 10 * np.log10(20e3 / RATE)], abs=1)
    assert angles_of([emission]) == [[25]]


@pytest.mark.parametrize("frame_rate", [5, 10, 50])
def test_a_signal_that_stays_on_comes_at_the_frame_rate_without_gaps(frame_rate):
    emissions = Band(1.0).add(-60e3, 6e3, -120).scan(frame_rate=frame_rate)
    assert len(emissions) == pytest.approx(frame_rate, abs=1)
    assert [one.start_s for one in emissions[1:]] == pytest.approx([one.end_s for one in emissions[:-1]], abs=0.003)
    assert all(angles == [-120] for angles in angles_of(emissions))


@pytest.mark.parametrize("kind", accuracy_band.ARRAYS)
def test_a_dozen_emissions_of_every_kind(kind):
    found, sent, *_ = np.sum(
        [accuracy_band.dozen_trial(accuracy_band.ARRAYS[kind], np.random.default_rng(k)) for k in (100, 101)], 0
    )
    assert found >= sent - 1


@both_arrays
def test_a_weak_signal_25_khz_from_one_40_db_stronger(array):
    emissions = Band(0.14, array, 2.4e6).add(300e3, 12e3, -30, 50).add(325e3, 12e3, 20, 10).scan()
    assert angles_of(sorted(emissions, key=lambda one: one.offset_hz)) == [[-30], [20]]


def test_measured_bursts_are_found_whole(real_data):
    found, bursts, results = accuracy_band.captures_trial(real_data / "bursts", CIRCLE, np.random.default_rng(0))
    assert found == bursts == 9
    assert results <= 2 * bursts


def test_dc_a_drooping_passband_unequal_channels_and_a_change_of_gain_are_no_emissions():
    band = Band(2.0)
    band.samples = lfilter([0.125, 0.75, 0.125], 1, band.samples, axis=0) * [1, 2, 0.5, 1, 1] + 5
    band.samples[round(0.77 * RATE) :] *= 10
    band.samples[round(1.31 * RATE) :] /= 30
    assert not any(angles_of(band.scan()))


def test_noise_from_the_horizon_is_no_emission():
    flaws = wlidoa.Imperfections(element_error=0.03, ambient_share=0.9)
    assert (
        wlidoa.scan(
            wlidoa.simulate(CIRCLE, [], snr_db=0, snapshots=250_000, imperfections=flaws, seed=0).samples, CIRCLE, RATE
        )
        == []
    )


def test_the_floor_shows_beneath_a_signal_that_fills_most_of_the_band():
    [emission] = Band(0.14).add(10e3, 200e3, 50, 10).scan()
    assert (emission.bandwidth_hz, emission.snr_db) == (pytest.approx(200e3, rel=0.05), pytest.approx(10, abs=1.5))


def test_the_iq_image_of_a_strong_signal_is_no_emission_but_a_signal_under_it_is():
    band = Band(0.14).add(50e3, 10e3, 40, 55)
    band.samples += 0.03 * band.samples.conj()
    assert angles_of(band.scan()) == [[40]]
    assert sorted(angles_of(band.add(-50e3, 10e3, 120, 15).scan())) == [[40], [120]]


def test_am_on_the_tuned_frequency_is_not_taken_for_its_own_image():
    band = Band(0.14)
    speech = lfilter(np.hanning(24), 1, band.rng.standard_normal(len(band.samples)))
    band.samples += np.outer(speech, CIRCLE.steering([70]))
    assert angles_of(band.scan()) == [[70]]


def test_a_spur_in_one_receiver_and_a_signal_on_the_bands_edge_are_no_emissions():
    band = Band(0.14).add(RATE / 2 - 2e3, 3e3, 10, 30)
    band.samples[:, 2] += np.exp(0.9j * np.arange(len(band.samples)))
    assert band.scan() == []


def test_two_transmitters_on_one_frequency_are_two_sources_or_take_turns():
    assert angles_of(Band(0.14).add(30e3, 10e3, -60).add(30e3, 10e3, 45, 15).scan()) == [[-60, 45]]
    turns = Band().add(30e3, 10e3, -60, 30, 0.05, 0.112).add(30e3, 10e3, 45, 15, 0.112, 0.2).scan()
    assert angles_of(turns) == [[-60], [45]]
    assert (turns[0].end_s, turns[1].start_s) == pytest.approx((0.112, 0.112), abs=0.003)


def test_two_transmitters_in_one_direction_are_two_emissions():
    assert angles_of(Band(0.14).add(30e3, 10e3, 45).add(60e3, 10e3, 45).scan()) == [[45], [45]]


def test_the_response_is_taken_at_each_signals_own_frequency():
    array = wlidoa.AntennaArray([[0, 3.0 * y] for y in (0, 2, 7, 8, 11)], 40e6)
    band = Band(0.05, array, 2.4e6).add(900e3, 200e3, 50, 40).add(-900e3, 200e3, 50, 40)
    for emission in band.scan():
        # The tuned frequency's response would put them 1.5 degrees off.
        assert emission.estimate.angles_deg == pytest.approx([50], abs=0.4)


@pytest.mark.parametrize(
    ("options", "angles"),
    [
        ({"watch": [TUNED_HZ + 30e3]}, [[45]]),
        ({"watch": [(-50e3, 80e3)]}, [[-60]]),
        ({"ignore": [30e3]}, [[-60]]),
        ({"watch": [100e3]}, []),
    ],
)
def test_channels_are_watched_or_ignored(options, angles):
    assert angles_of(Band(0.14).add(30e3, 10e3, 45, 50).add(-70e3, 10e3, -60).scan(**options)) == angles


def test_of_too_many_signals_the_weakest_are_dropped_and_counted():
    band, offsets_hz = Band(0.03, rate=2.4e6), np.linspace(-1e6, 1e6, 64)
    for index, offset_hz in enumerate(offsets_hz):
        band.add(offset_hz, 8e3, 97 * index % 360, 12 if index % 4 == 0 else 25)
    with pytest.warns(UserWarning, match="weak signals were left out"):
        emissions = band.scan(method="bartlett")
    assert len(emissions) <= MOST_SIGNALS + 2
    assert sum(emission.snr_db > 20 for emission in emissions) == 48


def test_a_clipped_receiver_gives_only_its_strongest_signal():
    band = Band(0.14).add(30e3, 5e3, 45, 45).add(50e3, 5e3, -60, 40)
    band.samples = band.samples.real.clip(-20, 20) + 1j * band.samples.imag.clip(-20, 20)
    with pytest.warns(UserWarning, match="clipped"):
        assert [angles for angles in angles_of(band.scan()) if angles] == [[45]]


def test_nan_and_zeros_are_silence():
    band = Band().add(30e3, 10e3, 45, 20, 0.3, 0.35)
    band.samples[5000], band.samples[20_000:50_000] = np.nan, 0
    with pytest.warns(UserWarning, match="NaN"):
        assert [angles for angles in angles_of(band.scan()) if angles] == [[45]]


@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_the_scale_of_the_samples_does_not_matter(scale):
    band = Band(0.14).add(30e3, 10e3, 45)
    assert angles_of(wlidoa.scan(scale * band.samples, CIRCLE, RATE)) == [[45]]


@pytest.mark.parametrize(
    ("shape", "options", "words"),
    [
        ((5, 9000), {}, "transpose"),
        ((100, 5), {}, "needs 512 or more"),
        ((9000, 5), {"frame_rate": 0}, "frame_rate"),
        ((9000, 5), {"watch": "433.92"}, "list of channels"),
        ((9000, 5), {"ignore": [(1e3, -5)]}, "width"),
    ],
)
def test_misuse_is_named(shape, options, words):
    with pytest.raises(ValueError, match=words):
        wlidoa.scan(complex_noise(np.random.default_rng(0), shape), CIRCLE, RATE, **options)


@pytest.mark.parametrize("second_db", [30, 12])
def test_two_bursts_in_one_step_are_two_emissions(second_db):
    band = Band().add(40e3, 20e3, 25, 30, 0.110, 0.116).add(40e3, 20e3, 25, second_db, 0.160, 0.166)
    assert [emission.start_s for emission in band.scan(frame_rate=2)] == pytest.approx([0.11, 0.16], abs=3e-3)
