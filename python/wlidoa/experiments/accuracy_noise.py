"""The rows of `wlidoa bench accuracy` for a stream that learns its noise. They run a Direction Finder block."""

from __future__ import annotations

import functools

import numpy as np

from ..messages import OK
from ..simulation.scenes import complex_noise
from .accuracy_band import ARRAYS, Rng, any_angle_deg, is_near

_ARRAY = ARRAYS["circle"]
_RATE, _OFFSET_HZ, _WIDTH_HZ = 48e3, 10e3, 2e3
_FRAME = 4800
"""Samples. Of these the channel holds 200."""
_LEARNING_FRAMES, _SILENT_FRAMES, _SOURCE_FRAMES = 20, 80, 20
_SNR_DB = -10
_FALSE_ALARMS = 0.003
_STEERING = _ARRAY.steering(_ANGLES_DEG := np.arange(-180.0, 180.0, 2))


def trial(ambient_share: float, rng: Rng) -> list[float]:
    """The shares of a source's frames that we and the beamformer find, and of silent frames that we take for one.

    The receivers' noise differs by 0.5 dB rms, and `ambient_share` of all noise comes from the horizon. The beamformer
    is given that noise's covariance, and the channel without a filter's skirts.
    """
    frames, angle_deg = _LEARNING_FRAMES + _SILENT_FRAMES + _SOURCE_FRAMES, any_angle_deg(_ARRAY, rng)
    own = np.diag(10 ** (0.5 * rng.standard_normal(_ARRAY.sensors) / 10))
    covariance = (1 - ambient_share) * own + ambient_share * _STEERING @ _STEERING.conj().T / len(_ANGLES_DEG)
    white = rng.standard_normal((frames * _FRAME, 2 * _ARRAY.sensors), np.float32).view(np.complex64)
    noise = white @ np.linalg.cholesky(covariance / 2).T.astype(np.complex64)

    def within(length: int, width_hz: float) -> np.ndarray:
        return np.asarray(np.abs(np.fft.fftfreq(length, 1 / _RATE) - _OFFSET_HZ - 1e-6) < width_hz / 2)

    length, samples = _SOURCE_FRAMES * _FRAME, noise.copy()
    wave = np.fft.ifft(complex_noise(rng, (length,)) * within(length, _WIDTH_HZ / 2))
    power = 10 ** (_SNR_DB / 10) * covariance.diagonal().real.mean() * _WIDTH_HZ / _RATE
    samples[-length:] += np.sqrt(power) * np.outer(wave / wave.std(), _ARRAY.steering([angle_deg]))

    channel = np.fft.fft(samples[-length:].reshape(_SOURCE_FRAMES, _FRAME, -1), axis=1, norm="ortho")
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    beams = _beams(channel[:, within(_FRAME, _WIDTH_HZ)] @ whitening.T, whitening @ _STEERING)
    theirs = (beams.max(axis=1) > _threshold()) & is_near(_ARRAY, angle_deg, _ANGLES_DEG[beams.argmax(axis=1)])

    # The filter's delay puts the start of the source a little into a frame. That frame counts for neither.
    results = _results(np.concatenate([samples, noise[: _FRAME // 2]]))[_LEARNING_FRAMES:]
    silent, sounding = results[: _SILENT_FRAMES - 1], results[_SILENT_FRAMES:]
    ours = [
        one["status"] == OK and is_near(_ARRAY, angle_deg, one["angles_deg"]).tolist() == [True] for one in sounding
    ]
    return [float(np.mean(each)) for each in (ours, theirs, [one["status"] == OK for one in silent])]


def summary(outcomes: np.ndarray) -> str:
    ours, theirs, false = 100 * outcomes.mean(axis=0)
    return f"{ours:.1f}% / {theirs:.1f}% = {100 * ours / theirs:.1f}%; {false:.2f}% false"


def _beams(frames: np.ndarray, steering: np.ndarray) -> np.ndarray:
    """The power of each beam in each of `frames` (frames, T, M), where white noise gives 1."""
    covariances = frames.transpose(0, 2, 1) @ frames.conj() / frames.shape[1]
    return np.asarray(
        np.sum(steering.conj() * (covariances @ steering), axis=1).real / np.sum(np.abs(steering) ** 2, 0)
    )


@functools.cache
def _threshold() -> float:
    rng, shape = np.random.default_rng(0), (1000, round(_WIDTH_HZ * _FRAME / _RATE), _ARRAY.sensors)
    peaks = [_beams(complex_noise(rng, shape), _STEERING).max(axis=1) for _ in range(30)]
    return float(np.quantile(peaks, 1 - _FALSE_ALARMS))


def _results(samples: np.ndarray) -> list[dict]:
    from gnuradio import blocks, gr

    from ..blocks.direction_finder import direction_finder

    graph, finder = gr.top_block(), direction_finder(_ARRAY, _RATE, _RATE / _FRAME, _OFFSET_HZ, _WIDTH_HZ)
    for channel, stream in enumerate(samples.T):
        graph.connect(blocks.vector_source_c(stream.tolist()), (finder, channel))
    graph.run()
    return finder.results()
