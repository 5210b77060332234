"""Frames from a circle with known errors, made without the code under test."""

import numpy as np
from gnuradio import wlidoa

FREQUENCY_HZ = 433.92e6
CIRCLE = wlidoa.AntennaArray.circle(5, 0.2, FREQUENCY_HZ)
CABLES = np.exp(1j * np.radians([0, 70, -130, 160, -45])) * [1, 1.1, 0.9, 1.15, 0.85]
OTHER_CABLES = CABLES * np.exp(1j * np.radians([0, 0, 100, 0, 0]))
NEIGHBOURS = np.roll(np.eye(5), 1, axis=0) + np.roll(np.eye(5), -1, axis=0)
ANGLES_DEG = [-150, 20, 110, -60, 165, 70, -15, -105]


def heard(angle_deg, rng, cables=CABLES, array=CIRCLE, mixing=None, echo=0.0, noise=0.05, snapshots=100):
    wave = array.steering([angle_deg, rng.uniform(-80, 80)]) @ [1, echo * np.exp(2j * np.pi * rng.random())]
    wave = cables * (wave if mixing is None else mixing @ wave)
    noises = noise * rng.standard_normal((snapshots, 2 * array.sensors)).view(complex)
    return np.outer(np.exp(2j * np.pi * rng.random(snapshots)), wave) + noises


def assert_right(result, angle_deg, within_deg=1.0):
    result = result if isinstance(result, dict) else result.as_dict()
    assert result["status"] == "ok"
    np.testing.assert_allclose(result["angles_deg"], [angle_deg], atol=within_deg)
