"""Signals that the Signal Finder must keep apart or join, the tuned frequency, and watched channels."""

import itertools

import numpy as np
import pytest
from band_tools import CIRCLE, LINE, RATE, TUNED_HZ, Band, angles_of
from gnuradio import wlidoa
from gnuradio.wlidoa.simulation.band import BandReceiver, Transmitter
from gnuradio.wlidoa.simulation.scenes import complex_noise

pytestmark = pytest.mark.filterwarnings("error:.*(tuned frequency|channel)")


def times_of(band):
    return np.arange(len(band.samples)) / band.rate


def send(band, wave, offset_hz, angle_deg, snr_db):
    """The SNR is over the noise in 12 kHz."""
    wave = wave * np.exp(2j * np.pi * offset_hz * times_of(band)) * np.sqrt(10 ** (snr_db / 10) * 12e3 / band.rate)
    band.samples += np.outer(wave, band.array.steering([angle_deg])[:, 0] * band.gains)
    return band


def bits(band, baud):
    symbols = (times_of(band) * baud).astype(int)
    return band.rng.integers(2, size=symbols[-1] + 1)[symbols]


def offsets_khz(emissions):
    return {10 * round(one.offset_hz / 10e3) for one in emissions}


@pytest.mark.filterwarnings("ignore:.*(clipped|NaN)")
@pytest.mark.parametrize("event", ["keyed together", "zeros", "nan", "clipping", "click", "repeated zeros"])
def test_two_channels_from_one_mast_stay_two(event):
    band = Band(0.9)
    time_s = times_of(band)
    during, on = (time_s > 0.2) & (time_s < 0.3), time_s > 0.3 * (event == "keyed together")
    send(send(band, on, 20e3, 40, 25), on, 70e3, 40, 25)
    if event == "clipping":
        send(band, during, -60e3, -100, 50)
        band.samples = band.samples.real.clip(-30, 30) + 1j * band.samples.imag.clip(-30, 30)
    elif event == "click":
        band.add(45e3, 60e3, 40, 25, 0.2, 0.25)
    elif event != "keyed together":
        band.samples[time_s % 0.13 < 0.04 if "repeated" in event else during] = np.nan if event == "nan" else 0
    late = [one for one in band.scan() if one.start_s > 0.45 and one.end_s - one.start_s > 0.01]
    assert offsets_khz(late) == {20, 70}


@pytest.mark.parametrize(("baud", "shift_hz", "snr_db"), [(300, 40e3, 30), (1200, 100e3, 12), (9600, 200e3, 25)])
def test_the_two_tones_of_wide_fsk_are_one_emission(baud, shift_hz, snr_db):
    band = Band(0.3, rate=1e6)
    wave = np.exp(2j * np.pi * np.cumsum(bits(band, baud) - 0.5) * shift_hz / band.rate)
    emissions = send(band, wave, 200e3, 40, snr_db).scan()
    assert offsets_khz(emissions) == {200} and len(emissions) == 3
    assert [one.bandwidth_hz for one in emissions] == pytest.approx([shift_hz] * 3, rel=0.2)


def test_independent_keying_and_a_hop_from_one_mast_are_not_taken_for_fsk():
    band = Band(0.3)
    assert offsets_khz(send(send(band, bits(band, 500), 20e3, 40, 20), bits(band, 500), 70e3, 40, 20).scan()) == {
        20,
        70,
    }
    hops = Band(0.3).add(20e3, 5e3, 40, 25, 0.05, 0.1).add(70e3, 5e3, 40, 25, 0.1, 0.15).scan()
    assert offsets_khz(hops) == {20, 70}


@pytest.mark.parametrize("array", [LINE, CIRCLE], ids=["line", "circle"])
@pytest.mark.parametrize(("baud", "snr_db", "apart_hz"), [(500, 55, 50e3), (2000, 60, -100e3), (10_000, 60, 300e3)])
def test_a_strong_keyed_neighbour_moves_neither_frequency_nor_width(array, baud, snr_db, apart_hz):
    band = Band(0.3, array, 1e6)
    emissions = send(band, bits(band, baud), -150e3, 40, snr_db).add(apart_hz - 150e3, 8e3, -40, 15).scan()
    weak = [one for one, angles in zip(emissions, angles_of(emissions), strict=True) if angles != [40]]
    assert angles_of(weak) == [[-40]] * 3
    assert [one.offset_hz for one in weak] == pytest.approx([apart_hz - 150e3] * 3, abs=2e3)
    assert max(one.bandwidth_hz for one in weak) < 14e3


@pytest.mark.parametrize("offset_hz", [70, -150, 490, 976, -2000, 4000])
def test_a_carrier_just_beside_the_tuned_frequency_is_told_from_the_dc_offset(offset_hz):
    band = send(Band(0.3), 1, offset_hz, 30, 25)
    band.samples += [2, -1j, 0.3, 1 + 1j, -3]
    assert angles_of(band.scan()) == [[30]] * 3


@pytest.mark.parametrize(("array", "angle_deg", "offset_hz"), [(CIRCLE, 40, 0), (CIRCLE, 40, 15), (LINE, 0, 0)])
def test_the_removal_of_a_carrier_on_the_tuned_frequency_is_named(array, angle_deg, offset_hz):
    with pytest.warns(UserWarning, match="tuned frequency was removed"):
        assert send(Band(0.2, array), 1, offset_hz, angle_deg, 35).scan() == []


def test_an_uneven_dc_offset_is_named_only_to_one_who_watches_it():
    band = Band(0.2)
    band.samples += [5, -1j, 0.5, -9, 0.2]
    assert band.scan() == band.scan(watch=[50e3]) == []
    with pytest.warns(UserWarning, match="tuned frequency was removed"):
        assert band.scan(watch=[TUNED_HZ]) == []


@pytest.mark.parametrize("kind", ["walk", "hum", "step", "drift"])
def test_a_dc_offset_that_varies_is_no_source_at_broadside(kind):
    band = Band(0.5, LINE)
    time_s = times_of(band)
    band.samples += {
        "walk": 0.01 * np.cumsum(complex_noise(band.rng, time_s.shape)),
        "hum": 3j * np.sin(2 * np.pi * 100 * time_s),
        "step": 3.0 * (time_s > 0.22),
        "drift": 3 * np.exp(2j * np.pi * 3 * time_s),
    }[kind][:, None]
    assert band.scan() == []


@pytest.mark.parametrize(("snr_db", "least"), [(-5, 18), (-9, 18), (-12, 6), (-15, 1)])
def test_a_watched_channel_adds_up_weak_frames(snr_db, least):
    band = Band(2).add(50e3, 12.5e3, 40, snr_db)
    emissions = band.scan(watch=[50e3])
    assert len(emissions) >= least and {one.estimate.status for one in emissions} == {"ok"}
    assert np.concatenate([one.estimate.angles_deg for one in emissions]) == pytest.approx(40, abs=12)
    assert np.mean([one.snr_db for one in emissions]) == pytest.approx(snr_db, abs=2)
    assert all(later.start_s >= one.end_s - 1e-9 for one, later in itertools.pairwise(emissions))


def test_a_watched_channel_hears_nothing_in_uneven_ambient_noise_or_a_spur():
    flaws = wlidoa.Imperfections(element_error=0.03, ambient_share=0.7)
    samples = wlidoa.simulate(CIRCLE, [], snr_db=0, snapshots=750_000, imperfections=flaws, seed=0).samples
    samples = samples * [1, 2, 0.5, 1, 1]
    samples[:, 2] += 0.1 * np.exp(2j * np.pi * 20e3 / RATE * np.arange(len(samples)))
    assert wlidoa.scan(samples, CIRCLE, RATE, watch=[-100e3, 0, 20e3, (80e3, 40e3), (0, 1e9)]) == []


def test_a_watched_channel_hears_neither_splatter_nor_an_iq_image():
    transmitters = [Transmitter("ook", 200e3, 10e3, 40, 30), Transmitter("fm", 400e3, 12e3, -30, 25)]
    samples = BandReceiver(LINE, 1e6, TUNED_HZ, transmitters, np.random.default_rng(1)).record(1_000_000)
    assert wlidoa.scan(samples, LINE, 1e6, watch=[-400e3, -200e3, 100e3, 260e3]) == []


@pytest.mark.parametrize(
    ("array", "watch", "words"),
    [
        (CIRCLE, [868e6], r"868 MHz is outside the band, 433\.8 to 434\.04 MHz"),
        (CIRCLE, [(124e3, 2e3)], "outside the band"),
        (CIRCLE, [433.95], r"write 433\.95e6"),
        (wlidoa.SparseArray([0, 2, 7, 8, 11]), [433.95e6], "the tuned frequency is unknown"),
    ],
)
def test_a_channel_that_cannot_be_heard_is_named(array, watch, words):
    band = send(Band(0.14, array), 1, 30e3, 45, 20)
    with pytest.raises(ValueError, match=words):
        band.scan(watch=watch)
    with pytest.warns(UserWarning, match=words):
        assert angles_of(band.scan(watch=[*watch, 30e3])) == [[45]]


def test_an_ignored_channel_may_lie_outside_the_band_but_megahertz_are_named():
    assert Band(0.05).scan(ignore=[868e6]) == []
    with pytest.warns(UserWarning, match="read as Hz"):
        Band(0.05).scan(ignore=[433.95])
