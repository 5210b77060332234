"""The simulated KrakenSDR's antennas and cables."""

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.cli import main
from gnuradio.wlidoa.simulation.kraken import SimulatedKraken
from scipy.special import j0

FREQUENCY_HZ = 299_792_458 / 0.8
CIRCLE = wlidoa.AntennaArray.circle(5, 0.2, FREQUENCY_HZ)


def kraken(angles_deg=(90,), snr_db=60, **flaws):
    return SimulatedKraken(CIRCLE, angles_deg, snr_db=snr_db, frequency_hz=FREQUENCY_HZ, **flaws)


def against_channel_0(receiver):
    samples = receiver.capture(4).samples
    return samples @ samples[0].conj() / np.vdot(samples[0], samples[0])


def test_a_circle_has_the_vendors_phases_and_its_noise_source_has_none():
    receiver = kraken(calibration_s=0.1)
    assert np.angle(against_channel_0(receiver), deg=True) == pytest.approx([0, 85.6, 52.9, -52.9, -85.6], abs=0.1)
    receiver.tune(FREQUENCY_HZ + 1e6)
    while not receiver.stage.noise_source:
        receiver.skip(1)
    assert against_channel_0(receiver) == pytest.approx(np.ones(5), abs=0.01)


def test_coupling_is_that_of_simulate():
    samples = wlidoa.simulate(CIRCLE, [90], imperfections=wlidoa.Imperfections(coupling=True)).samples[0]
    assert against_channel_0(kraken(coupling=True)) == pytest.approx(samples / samples[0], abs=0.005)


def test_element_errors_have_their_size_and_outlast_a_retune():
    ideal = against_channel_0(kraken())
    errors = [against_channel_0(kraken(element_error=0.05, seed=seed))[1:] / ideal[1:] - 1 for seed in range(12)]
    assert np.sqrt(np.mean(np.abs(errors) ** 2) / 2) == pytest.approx(0.05, rel=0.3)
    receiver = kraken(element_error=0.2, calibration_s=0)
    before = against_channel_0(receiver)
    receiver.tune(FREQUENCY_HZ + 1e3)
    for _ in range(4):
        receiver.skip(1)
    assert against_channel_0(receiver) == pytest.approx(before, abs=0.005)


def test_ambient_noise_is_correlated_and_leaves_the_power_alone():
    receivers = [kraken([], 0, ambient_share=share) for share in (0, 0.6)]
    distances = np.linalg.norm(CIRCLE.positions - CIRCLE.positions[0], axis=1)
    assert against_channel_0(receivers[1])[1:] == pytest.approx(0.6 * j0(2 * np.pi * distances[1:]), abs=0.02)
    assert receivers[1].capture(4).samples.std() == pytest.approx(receivers[0].capture(4).samples.std(), rel=0.02)


def test_a_cable_delays_the_carrier_and_the_samples():
    lengths_m = np.array([0, 0.01, 1, 30, 300])
    turns = (FREQUENCY_HZ + 100e3) * lengths_m / (0.66 * 299_792_458)
    found = against_channel_0(kraken(cable_lengths_m=lengths_m)) / against_channel_0(kraken())
    assert found == pytest.approx(np.exp(-2j * np.pi * turns), abs=0.01)


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("", 0, "elements [0, 1, 4, 7, 9] at a spacing of 0.33 m"),
        ("--circle 150mm --angles 170 --pilot -120 --coupling --cable-lengths-m 1,2,2,2,3", 0, "radius of 0.15 m"),
        ("--positions 0,0 0.1,0.3 -0.2,0.1 --element-error 0.1 --ambient-share 0.5", 0, "[-0.2, 0.1]"),
        ("--angles 170", 2, "90"),
        ("--circle 0.2 --spacing-m 0.3", 2, "belongs to --elements"),
        ("--ambient-share 50", 2, "ambient share"),
        ("--cable-lengths-m 1,2", 2, "2 values for 5 channels"),
    ],
)
def test_the_command(capsys, line, status, words):
    assert main(["emulate-kraken", "--port", "0", "--duration", "0", *line.split()]) == status
    assert words in "".join(capsys.readouterr())


def test_a_busy_band_reaches_the_antennas_beside_the_usual_source():
    array = wlidoa.AntennaArray.circle(5, 0.2, 433.92e6)
    samples = SimulatedKraken(array, [30], sample_rate=1e6, busy=True).capture(8).samples.T
    found = {round(one.offset_hz, -4): one.estimate.best_guess_deg for one in wlidoa.scan(samples, array, 1e6)}
    assert [found[100e3], found[280e3], found[-400e3]] == pytest.approx([30, -160, -110], abs=2)
