"""Prints the table in docs/reference/calibration.md: how often moved phases are noticed, and an echo is blamed."""

import numpy as np
from gnuradio import wlidoa
from gnuradio.wlidoa.signals.calibration import still_fits
from gnuradio.wlidoa.simulation.scenes import complex_noise

CASES, SNAPSHOTS, NOISE_STD = 1000, 96, 0.1
LAYOUTS = ([0, 1, 4, 6], [0, 1, 4, 7, 9], [0, 1, 4, 9, 15, 22, 32, 34])
rng = np.random.default_rng(0)


def wave(array):
    return array.steering([rng.uniform(-60, 60)])[:, 0]


def one_jump(array):
    return wave(array) * np.where(np.arange(array.sensors) == rng.integers(array.sensors), 1j, 1)


def random_phases(array):
    return np.exp(2j * np.pi * rng.random(array.sensors))


def one_echo(array):
    return wave(array) + wave(array) * rng.random() * np.exp(2j * np.pi * rng.random())


def marked_stale(array, response):
    samples = np.outer(response, complex_noise(rng, (SNAPSHOTS,)))
    samples += NOISE_STD * complex_noise(rng, samples.shape)
    return still_fits(samples @ samples.conj().T / SNAPSHOTS, SNAPSHOTS, array) is False


for elements in LAYOUTS:
    array = wlidoa.SparseArray(elements)
    cases = (one_jump, random_phases, one_echo)
    shares = [np.mean([marked_stale(array, case(array)) for _ in range(CASES)]) for case in cases]
    print(f"| {', '.join(map(str, elements))} | {' | '.join(f'{share:.1%}' for share in shares)} |")
