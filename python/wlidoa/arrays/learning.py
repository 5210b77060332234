"""Learning an array from responses at known angles: which corrections, if any, hold at angles that were left out."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ..checks import hertz
from .base import Array, checked_angles_deg, checked_array, wrapped_deg
from .corrections import Axis, Corrections, Model, fit, shared_column, unit_columns
from .coverage import Coverage
from .learned import LearnedArray, kept, nominal_of

NOMINAL = "nominal"
LEAST_PLACES = 3

# Measurements this close share their echoes, so one would flatter a model that was fitted to the other.
_SAME_PLACE_DEG = 2.0
_MOST_FOLDS = 12
_SCAN_STEP_DEG = 0.05
_RIDGES = 10.0 ** np.arange(0, -7, -1)
_ORDERS = (2, 6)
_SERIES_POWERS = (0.03, 1.0)
# Smaller misfits are the rounding of single-precision samples.
_EXACT = 1e-5
_CONFIDENCE = 0.975
# A place that is left out is a whole step from the next, and a source in use at most half a step. So the left-out
# misfit alone favours models that are too smooth, and is blended with the fitted one, as in Efron's .632 estimator.
_LEFT_OUT_SHARE = 0.632
# A richer kind of model is slower in use, and must lower the misfit to this share.
_WORTH_MORE_TERMS = 0.9
# A misfit that falls this far is worth having for the ghosts it prevents, even if lone angles gain nothing.
_CLEAR_GAIN = 0.5
# A stray is this many times the median misfit, and more than an ordinary array's errors.
_STRAY_RATIO, _STRAY_MISFIT = 5.0, 0.5
_MOST_STRAYS = 0.15
# No response may be this many times as strong, or as weak, as at any measured angle.
_TAME = 1.5
# The mirror image fits clearly better if it leaves less than this share of the power that the array itself leaves.
_MIRROR_SHARE = 0.75
_TURNS_DEG = np.arange(0, 360, 2)

_Candidate = tuple[float, Corrections, list[Corrections]]
"""A loss, the fit to every place, and the fit without each fold."""


@dataclass(frozen=True)
class Score:
    """Of each measurement, under a model that was fitted without its place."""

    misfits: np.ndarray
    """The relative rms error of the elements."""
    errors_deg: np.ndarray
    """Of the beamformer's peak."""


@dataclass(frozen=True)
class Learning:
    array: Array
    model: str
    """The key in `scores` of what `array` is."""
    scores: dict[str, Score]
    """The best of each kind of model, from the nominal array to the richest."""
    angles_deg: np.ndarray
    """Of the measurements that were scored."""
    strays: np.ndarray
    """The rows that were left out, because they disagree with all the others."""


def learn_array(
    array: Array, angles_deg: ArrayLike, responses: ArrayLike, *, frequency_hz: float | None = None
) -> Array:
    """Learn how a real array responds, from one transmitter at known angles.

    Args:
        array: the nominal geometry. A learned array stands for its own `nominal`, and is learned afresh.
        angles_deg: of each measurement. At least three must differ, and any may repeat.
        responses: complex, shape (angles, M). Each row may have any scale and phase of its own.
        frequency_hz: of the measurements; by default that of `array`, if it has one.

    Returns:
        An array for every function and block, with the geometry as its `nominal`. If no correction helps at
        angles that were left out, it gives the same results as `nominal`.
    """
    return learn(array, angles_deg, responses, frequency_hz).array


def learn(array: Array, angles_deg: ArrayLike, responses: ArrayLike, frequency_hz: float | None = None) -> Learning:
    """`learn_array`, with the evidence for its choice."""
    if frequency_hz is not None:
        frequency_hz = hertz("frequency_hz", frequency_hz)
    frequency_hz = frequency_hz or checked_array(array).frequency_hz
    nominal = nominal_of(checked_array(array)).at_frequency(frequency_hz)
    angles, measured = _checked(nominal, angles_deg, responses)
    _warn_if_mirrored(nominal, angles, measured)
    used = np.ones(len(angles), bool)
    while True:
        survey = _Survey(nominal, angles[used], measured[:, used])
        trials = survey.best_of_each_kind()
        misfits = min((trial.score.misfits for trial in trials.values()), key=np.median)
        # A stray spoils its neighbours' scores too, so only those nearly as bad as the worst go with it.
        strays = misfits > max(_STRAY_RATIO * np.median(misfits), _STRAY_MISFIT, 0.9 * misfits.max())
        if not strays.any() or np.sum(~used) + strays.sum() > _MOST_STRAYS * min(len(angles), 2 * survey.places):
            break
        used[np.flatnonzero(used)[strays]] = False

    choice = NOMINAL
    for name, trial in trials.items():
        if trial.loss < trials[choice].loss + math.log(_WORTH_MORE_TERMS) and survey.helps(trial, trials[NOMINAL]):
            choice = name
    if choice == NOMINAL:
        result = kept(nominal)
    else:
        error, corrections = float(np.median(trials[choice].score.misfits)), trials[choice].corrections
        # Rows have no common scale, so powers stay comparable with the nominal array's.
        power = np.mean(np.abs(corrections.steering(nominal, survey.axis, survey.angles_deg)) ** 2)
        corrections = replace(corrections, gains=corrections.gains / math.sqrt(power))
        result = LearnedArray(nominal, corrections, survey.angles_deg, frequency_hz, error)
    scores = {name: trial.score for name, trial in trials.items()}
    return Learning(result, choice, scores, angles[used], np.flatnonzero(~used))


def _warn_if_mirrored(nominal: Array, angles_deg: np.ndarray, measured: np.ndarray) -> None:
    """Coupling can turn an array into its mirror image, so angles of the wrong sign would be learned unnoticed."""
    # A turntable's zero may be anywhere. A line is not turned, since half a turn is its mirror image.
    turns_deg = _TURNS_DEG if nominal.max_angle_deg > 90 else [0]

    def unexplained(angles: np.ndarray) -> float:
        """The share of the power that the nominal array leaves, with the best gain for each channel."""
        values = np.linalg.svd(measured / nominal.steering(wrapped_deg(angles)), compute_uv=False)
        return float(np.sum(values[1:] ** 2) / np.sum(values**2))

    plain, mirrored = (min(unexplained(sign * angles_deg + turn) for turn in turns_deg) for sign in (1, -1))
    if mirrored + _EXACT < _MIRROR_SHARE * plain:
        warnings.warn(
            f"the measurements fit the array's mirror image better ({mirrored:.0%} unexplained, against "
            f"{plain:.0%}), so every bearing may come out mirrored. Angles must run clockwise, and a turntable's "
            "readings have the opposite sign: negate them, or add or remove --turntable. If the angles are right, "
            "the channels are in reverse order",
            stacklevel=4,
        )


@dataclass(frozen=True)
class _Trial:
    corrections: Corrections
    """Fitted to every place."""
    loss: float
    score: Score


class _Survey:
    """The measurements by place. A place counts once in a fit, and is left out whole."""

    def __init__(self, nominal: Array, angles_deg: np.ndarray, measured: np.ndarray) -> None:
        self.nominal, self.axis = nominal, Axis.of(nominal)
        self._row_angles_deg, self._rows = angles_deg, measured
        self._place = _places(self.axis.folded_deg(angles_deg))
        self.places = int(self._place.max()) + 1
        if self.places < LEAST_PLACES:
            raise ValueError(
                f"learning needs {LEAST_PLACES} or more angles, at least {_SAME_PLACE_DEG:g} degrees apart, and has "
                f"{self.places}; measure at more angles, or make a pilot calibration from one"
            )
        members = [self._place == place for place in range(self.places)]
        turns = np.exp(1j * np.radians(self.axis.folded_deg(angles_deg)))
        self.angles_deg = np.array([np.angle(turns[rows].sum(), deg=True) for rows in members])
        ratios = measured / nominal.steering(angles_deg)
        self._measured = np.column_stack([shared_column(ratios[:, rows]) for rows in members])
        self._measured *= nominal.steering(self.angles_deg)
        # Neighbours are in different folds.
        self._fold = np.arange(self.places) % math.ceil(self.places / math.ceil(self.places / _MOST_FOLDS))
        self._folds = range(self._fold.max() + 1)
        self._coverage = Coverage(self.axis, self.angles_deg)

    def best_of_each_kind(self) -> dict[str, _Trial]:
        ideal = Corrections.of_gains(np.ones(self.nominal.sensors, complex))
        patterns = [Model(0, order, power) for order in _ORDERS for power in _SERIES_POWERS]
        kinds = {
            NOMINAL: [self._candidate(ideal, [ideal] * len(self._folds))],
            "gains": [self._fitted(None)],
            "coupling": list(self._ridges(Model(0))),
            "coupling and patterns": [each for shape in patterns for each in self._ridges(shape)],
        }
        trials = {}
        for name, candidates in kinds.items():
            for loss, corrections, fits in sorted(candidates, key=lambda each: each[0]):
                if self._is_tame(corrections):
                    trials[name] = _Trial(corrections, loss, self._score(fits))
                    break
        return trials

    def helps(self, trial: _Trial, nominal: _Trial) -> bool:
        """Whether the misfit falls by more than chance, in a paired t test, and not at the cost of the angles."""
        before, after = nominal.score, trial.score
        gains = self._losses(before.misfits) - self._losses(after.misfits)
        chance = stdtrit(self.places - 1, _CONFIDENCE) * gains.std(ddof=1) / math.sqrt(self.places)
        closer = np.median(np.abs(after.errors_deg)) <= np.median(np.abs(before.errors_deg))
        return bool(gains.mean() > chance and (closer or gains.mean() > -math.log(_CLEAR_GAIN)))

    def _ridges(self, shape: Model) -> Iterator[_Candidate]:
        """With ever weaker ridges, until the loss has clearly turned."""
        losses: list[float] = []
        for ridge in _RIDGES:
            yield (candidate := self._fitted(replace(shape, ridge=ridge)))
            losses.append(candidate[0])
            if len(losses) > 2 and min(losses[-2:]) > min(losses[:-2]) - 0.01:
                return

    def _fitted(self, model: Model | None) -> _Candidate:
        whole, *fits = (
            fit(self.nominal, self.axis, self.angles_deg[places], self._measured[:, places], model)
            for places in (slice(None), *(self._fold != fold for fold in self._folds))
        )
        return self._candidate(whole, fits)

    def _candidate(self, whole: Corrections, fits: list[Corrections]) -> _Candidate:
        squares = _LEFT_OUT_SHARE * self._misfits(fits) ** 2
        squares += (1 - _LEFT_OUT_SHARE) * self._misfits([whole] * len(fits)) ** 2
        return float(self._losses(np.sqrt(squares)).mean()), whole, fits

    def _losses(self, misfits: np.ndarray) -> np.ndarray:
        """Logarithms, so that no one place decides."""
        return np.asarray(np.bincount(self._place, np.log(misfits + _EXACT)) / np.bincount(self._place))

    def _misfits(self, fits: list[Corrections]) -> np.ndarray:
        waves = np.empty_like(self._rows)
        for fold, corrections in enumerate(fits):
            rows = self._fold[self._place] == fold
            waves[:, rows] = corrections.steering(self.nominal, self.axis, self._row_angles_deg[rows])
        alike = np.abs(np.mean(unit_columns(waves).conj() * self._rows, axis=0)) ** 2
        # The free factor takes up one element's worth of the errors.
        return np.asarray(np.sqrt(np.maximum(1 - alike, 0) * len(waves) / (len(waves) - 1)))

    def _score(self, fits: list[Corrections]) -> Score:
        grid_deg, found_deg = self.axis.grid_deg(_SCAN_STEP_DEG), np.empty(len(self._place))
        share = self._coverage.share(grid_deg)
        for fold, corrections in enumerate(fits):
            beams = unit_columns(corrections.steering(self.nominal, self.axis, grid_deg, share)).conj().T
            for row in np.flatnonzero(self._fold[self._place] == fold):
                found_deg[row] = grid_deg[np.abs(beams @ self._rows[:, row]).argmax()]
        return Score(self._misfits(fits), wrapped_deg(found_deg - self.axis.folded_deg(self._row_angles_deg)))

    def _is_tame(self, corrections: Corrections) -> bool:
        """Leaving places out tests a model between them, and not beyond."""
        measured, anywhere = (
            np.linalg.norm(corrections.steering(self.nominal, self.axis, angles, self._coverage.share(angles)), axis=0)
            for angles in (self.angles_deg, self.axis.grid_deg(1))
        )
        return bool(measured.min() / _TAME <= anywhere.min() and anywhere.max() <= _TAME * measured.max())


def _places(angles_deg: np.ndarray) -> np.ndarray:
    """The number of each angle's place, counted clockwise from the widest gap."""
    ordered = np.sort(angles_deg)
    along = (angles_deg - ordered[np.diff(ordered, prepend=ordered[-1] - 360).argmax()]) % 360
    places, start, number = np.empty(len(along), int), 0.0, 0
    for row in np.argsort(along):
        if along[row] - start >= _SAME_PLACE_DEG - 1e-9:
            start, number = along[row], number + 1
        places[row] = number
    return places


def known_angles_deg(array: Array, angles_deg: ArrayLike) -> np.ndarray:
    """Checked, and with 350 read as -10."""
    angles = wrapped_deg(checked_angles_deg(angles_deg))
    if (behind := np.abs(angles) > array.max_angle_deg).any():
        raise ValueError(
            f"an angle of {np.ravel(angles_deg)[behind][0]:g} degrees is behind this straight array; "
            "give angles from -90 to 90, with 0 across the line"
        )
    return angles


def _checked(array: Array, angles_deg: ArrayLike, responses: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The angles, and the responses as columns of unit power."""
    angles, rows = known_angles_deg(array, angles_deg), np.asarray(responses)
    shape = (len(angles), array.sensors)
    if rows.dtype.kind not in "iufc":
        raise ValueError(f"responses must be complex numbers, not {rows.dtype}")
    if rows.shape != shape or not rows.size:
        cure = "transpose them" if rows.shape == shape[::-1] else "give a row an angle and a column a channel"
        raise ValueError(f"responses have shape {rows.shape}, for {shape[0]} angles and {shape[1]} channels; {cure}")
    if (bad := ~np.isfinite(rows).all(axis=1) | ~rows.any(axis=1)).any():
        raise ValueError(f"row {bad.argmax()} of the responses is zero, NaN or infinite; leave it out with its angle")
    if (dead := ~rows.any(axis=0)).any():
        raise ValueError(f"channel {dead.argmax()} is zero in every response; mend it, or leave it out of the array")
    if not rows.imag.any():
        raise ValueError("the responses are real numbers; give each channel's complex value, with its phase")
    return angles, unit_columns(rows.T.astype(complex) / np.abs(rows).max(axis=1))
