"""What is read off a frame's snapshots: their covariance, how independent they are, and whether they clipped.

It also tells snapshots from two things that look like them and give wrong angles: real numbers, and a covariance.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..checks import whole_number
from ..messages import Frame

_SPECTRUM_SNAPSHOTS = 16384
_ROUNDING = 1e-12
# White noise exceeds this squared correlation, times its number of samples, once in 8,000 frames.
_CHANCE_CORRELATION = 9
_NOISE_RANGE = 10
_STREAM_SNAPSHOTS = 4096
_LEAST_SPAN = 2.5
_BINS_A_BAND, _LEAST_BANDS = 48, 32
# By chance the bands of white noise differ enough to give about 0.94.
_WHITE_SHARE = 0.8
# Wide enough for single precision, and far too narrow for snapshots to meet by chance.
_ASYMMETRY = 1e-4
# Rounding to a few decimals makes the small eigenvalues slightly negative.
_NEGATIVE_SHARE = 0.01
# A few complex values can be real by design, as those of a noiseless pair at opposite angles are.
_VALUES_WITHOUT_Q = 64


def covariance_rows(outer_sum: np.ndarray) -> np.ndarray:
    """M snapshots whose outer products add up to `outer_sum`, the (M, M) sum of y y^H; strongest first.

    Like the next two functions, it also takes a stack of frames.
    """
    if not np.isfinite(outer_sum).all():
        return np.full(outer_sum.shape, np.nan, complex)
    energies, vectors = np.linalg.eigh(outer_sum)
    return (vectors * np.sqrt(np.maximum(energies, 0))[..., None, :]).swapaxes(-1, -2)[..., ::-1, :]


def outer_sum(samples: np.ndarray) -> np.ndarray:
    """The sum of y y^H over the rows y of `samples`, in double precision."""
    samples = samples.astype(complex, copy=False)
    return samples.swapaxes(-1, -2) @ samples.conj()


def compress(samples: np.ndarray) -> np.ndarray:
    """At most M snapshots with the same sum of outer products, which is all that directions depend on."""
    return samples if samples.shape[-2] <= samples.shape[-1] else covariance_rows(outer_sum(samples))


def estimated_independence(samples: np.ndarray) -> float:
    """The share of the snapshots in `samples` (T, M) that count as independent.

    Noise that was filtered to part of the band is correlated from one snapshot to the next. With the correlation
    rho_k at lag k, the share is 1 / sum(|rho_k|^2 (1 - |k| / T)). The outputs of the weakest eigenvectors are the
    nearest to noise alone, so it is measured on those.
    """
    samples = samples[:_SPECTRUM_SNAPSHOTS]
    length, channels = samples.shape
    if length < 2 * channels or channels < 2 or not np.isfinite(samples).all():
        return 1.0
    energies, vectors = np.linalg.eigh(outer_sum(samples))
    if energies[0] <= _ROUNDING * energies[-1]:
        return 1.0
    if length >= _LEAST_BANDS * _BINS_A_BAND:
        return _share_of_the_band(samples @ vectors[:, 0].conj())
    noise, correlation = _weakest_outputs(samples, energies, vectors)
    if correlation < _CHANCE_CORRELATION:
        return 1.0
    share = _share_by_correlation(noise)
    # M orthogonal outputs cannot vary much more slowly than this, so below it only the channels themselves tell.
    return share if share * length > _LEAST_SPAN * channels else min(share, _share_by_correlation(samples))


def surely_independent(frames: np.ndarray) -> np.ndarray:
    """A quick test on a stack of finite frames (F, T, M). True means that `estimated_independence` would give 1."""
    length, channels = frames.shape[1:]
    if not 2 * channels <= length < _LEAST_BANDS * _BINS_A_BAND:
        return np.full(len(frames), length < 2 * channels)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = _weakest_outputs(frames, *np.linalg.eigh(outer_sum(frames)))[1]
        return np.asarray(correlations < 0.99 * _CHANCE_CORRELATION)  # with room for rounding


def _weakest_outputs(samples: np.ndarray, energies: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The outputs of the weakest eigenvectors, and their squared correlation at lag 1 times their number of samples."""
    length, channels = samples.shape[-2:]
    weakest = energies[..., None, : channels // 2]
    # Several signals may leave only the very weakest to the noise.
    kept = weakest <= _NOISE_RANGE * weakest[..., :1]
    count = kept.sum(axis=-1, keepdims=True)
    noise = samples @ (vectors[..., : channels // 2].conj() * (kept / np.sqrt(weakest * count)))
    lagged = np.einsum("...tk,...tk", noise[..., 1:, :].conj(), noise[..., :-1, :])
    return noise, np.abs(lagged) ** 2 * length * count[..., 0, 0]


def _share_of_the_band(noise: np.ndarray) -> float:
    """From the spectrum of a long record. Its medians keep a carrier from counting as a narrow band."""
    bands = len(noise) // _BINS_A_BAND
    power = np.abs(np.fft.fft(noise[: bands * _BINS_A_BAND] * np.hanning(bands * _BINS_A_BAND))) ** 2
    levels = np.median(power.reshape(bands, -1), axis=1)
    share = float(levels.sum() ** 2 / (bands * levels @ levels)) if levels.any() else 1.0
    return 1.0 if share > _WHITE_SHARE else share


def _share_by_correlation(noise: np.ndarray) -> float:
    """From the main lobe of the correlation of `noise` (T, channels). The lags past it hold mostly chance."""
    length = len(noise)
    power = np.sum(np.abs(np.fft.fft(noise, 2 * length, axis=0)) ** 2, axis=1)
    squares = np.abs(np.fft.ifft(power)[:length] / power.mean()) ** 2
    lags = np.arange(1, 1 + np.argmax(np.diff(squares, append=np.inf) > 0))
    return float(1 / (1 + 2 * np.sum(squares[lags] / (1 - lags / length))))


class StreamIndependence:
    """The same share for streams that arrive a run at a time, measured on the start of every `period` samples."""

    def __init__(self, channels: int, period: int) -> None:
        self._part = np.empty((_STREAM_SNAPSHOTS, channels), np.complex64)
        self._period = max(period, len(self._part))
        self._seen = 0
        self._share = 1.0

    def add(self, streams: Sequence[np.ndarray]) -> None:
        done, length, size = 0, len(streams[0]), len(self._part)
        while done < length:
            place = self._seen % self._period
            step = min(length - done, (size if place < size else self._period) - place)
            if place < size:
                self._part[place : place + step] = np.transpose([stream[done : done + step] for stream in streams])
            if place + step == size:
                self._share = self._measured(size)
            done, self._seen = done + step, self._seen + step

    @property
    def share(self) -> float:
        """Until the first part is whole, it is that of the samples so far."""
        return self._share if self._seen >= len(self._part) else self._measured(self._seen)

    def _measured(self, length: int) -> float:
        part = self._part[:length]
        return estimated_independence(part[:, part.any(axis=0)])


def is_clipped(samples: np.ndarray) -> bool:
    """Whether raw `samples` (T, M) pile up at their greatest value, as an overdriven ADC's do."""
    sizes = np.abs([samples.real[:_SPECTRUM_SNAPSHOTS], samples.imag[:_SPECTRUM_SNAPSHOTS]]).astype(float)
    if len(samples) < _BINS_A_BAND:
        return False
    # A tone's values gather near the top too, but not on it, and a keyed signal has none just below it.
    top = np.nanmax(sizes)
    on_it, below = (np.sum(where, axis=(0, 1)) for where in (sizes == top, (sizes < top) & (sizes > 0.9 * top)))
    return bool(np.mean((on_it > np.maximum(below, len(samples) / 50)) & (below > 0)) >= 0.5)


def surely_unclipped(frames: np.ndarray) -> np.ndarray:
    """A quick test on a stack of finite frames (F, T, M): nothing piles up at a greatest value that occurs once."""
    if frames.shape[1] < _BINS_A_BAND:
        return np.ones(len(frames), bool)
    first = frames[:, :_SPECTRUM_SNAPSHOTS].reshape(len(frames), -1)
    sizes = np.abs(np.concatenate([first.real, first.imag], axis=1))
    return np.asarray(np.count_nonzero(sizes == sizes.max(axis=1, keepdims=True), axis=1) == 1)


def real_valued(name: str, sign: str) -> ValueError:
    """The one answer to real samples, wherever they come from. `sign` is what shows that they are real."""
    return ValueError(
        f"{name} holds real-valued data ({sign}), which cannot tell an angle from its mirror image; "
        "give complex I/Q samples, such as I + 1j * Q, or scipy.signal.hilbert(x, axis=0) of a real signal"
    )


def surely_samples(values: np.ndarray) -> bool:
    """A quick test: neither real numbers nor a covariance matrix have Q in the last corner of `values` (T, M)."""
    return bool(abs(values[-1, -1].imag) > _ASYMMETRY * abs(complex(np.vdot(values, values))) ** 0.5)


def check_has_q(name: str, samples: np.ndarray) -> None:
    """Refuse real `samples` (T, M), unless all channels are equal: broadside is its own mirror image."""
    finite = samples[np.isfinite(samples).all(axis=1)]
    if finite.imag.any() or (finite == finite[:, :1]).all():
        return
    if samples.dtype.kind != "c":
        raise real_valued(name, samples.dtype.name)
    if (finite != finite[0]).any() and np.count_nonzero(finite) > _VALUES_WITHOUT_Q:
        raise real_valued(name, "every Q is zero")


def is_covariance(values: np.ndarray) -> bool:
    """Whether `values` is Hermitian with powers on its diagonal. Snapshots may be square, but are not that."""
    if values.ndim != 2 or not 1 < len(values) == values.shape[1] or not np.isfinite(values).all():
        return False
    values = values.astype(complex)
    powers = values.diagonal().real
    with np.errstate(over="ignore"):
        asymmetry = np.abs(values - values.conj().T).max()
    return bool(powers.min() >= 0 and asymmetry < _ASYMMETRY * powers.max())


def covariance_frame(covariance: np.ndarray, sample_count: int, live: np.ndarray | None = None) -> Frame:
    """The compressed frame of `sample_count` snapshots y whose mean of y y^H is `covariance`, shape (M, M)."""
    count = whole_number("sample_count", sample_count, minimum=1, maximum=2**53)
    if live is not None and live.shape != covariance.shape[1:]:
        raise ValueError(f"with a covariance matrix, live must have shape {covariance.shape[1:]}, not {live.shape}")
    # Compression leaves rounding errors in a channel of zeros, so it is marked here.
    used = (covariance.diagonal() != 0) & (True if live is None else live.astype(bool))
    kept = np.where(np.outer(used, used), covariance, 0).astype(complex)
    if kept.any() and np.isfinite(kept).all():
        energies = np.linalg.eigvalsh(kept)
        if not is_covariance(kept) or energies[0] < -_NEGATIVE_SHARE * energies[-1]:
            raise ValueError(
                "this is no covariance matrix, which is Hermitian and has no negative eigenvalue; "
                "for samples x of shape (T, M), give x.T @ x.conj() / T"
            )
    return Frame(covariance_rows(kept) * np.sqrt(count), count, used)
