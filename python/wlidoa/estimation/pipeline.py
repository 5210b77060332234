"""The one pipeline behind the blocks, the functions and the command: design, fill, locate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.base import Array, checked_array, checked_sector, manifold_of
from ..arrays.learned import with_antenna_errors
from ..arrays.manifold import Sector
from ..messages import (
    BAD_SETTINGS,
    INVALID_INPUT,
    NO_SIGNAL,
    OK,
    Estimate,
    Frame,
    Result,
)
from ..signals.delays import widened_std_deg
from ..signals.frame import check_has_q, compress, covariance_frame, is_covariance, surely_samples
from .adaptive import noise_power_for_convex, total_count
from .completion import admm, subspace, total_variation
from .completion.tuning import DEFAULT_TUNING, Tuning
from .completion.weights import Weights
from .methods import Settings
from .problem import Problem, UnsolvableFrame, live_mask
from .results import Completion, Sources, interpolate, to_estimate
from .status import Facts


def estimate(
    samples: ArrayLike,
    array: Array,
    method: str = "adaptive",
    sources: int | None = None,
    noise_std: float | None = None,
    array_error: float = 0.0,
    *,
    live: ArrayLike | None = None,
    sample_count: int | None = None,
    covariance: bool = False,
    tuning: Tuning | None = None,
    sector_deg: Sector | None = None,
) -> Estimate:
    """Find how many sources one frame holds, and their directions.

    Each snapshot is taken to be y(t) = sum_k a(theta_k) s_k(t) + n(t). Here a(theta) is the array's steering vector,
    s_k is the unknown signal of the source at the angle theta_k, and n is noise.

    Args:
        samples: The complex samples in any unit, with the channels in the array's order. The shape is (M,) for one
            snapshot of M antennas, and (T, M) for T snapshots.
        array: Where the M antennas are, such as a SparseArray or an AntennaArray.
        method: One of the names in METHODS, in upper or lower case.
        sources: How many sources there are. With None, the method counts them.
        noise_std: The standard deviation of the noise in one complex sample, sqrt(E|n|^2), in the unit of `samples`.
            With None it is inferred, and 0 means that there is no noise.
            Giving it also says that the noise is white, so that weak sources are found slightly more often.
        array_error: A hint at the relative rms error of the antennas' responses, which is inferred in any case. A
            phase error of 3 degrees is 0.05.
        live: Booleans of shape (M,) or (T, M) that say which samples hold data. The other samples may have any value.
        sample_count: How many independent snapshots `samples` stands for, if it is compressed or a covariance matrix.
        covariance: If True, `samples` is the (M, M) covariance matrix (1/T) sum_t y(t) y(t)^H, and `sample_count` is T.
        tuning: Expert settings of the paper's methods.
        sector_deg: The angles (low, high) in degrees between which the sources of interest lie, going clockwise.
            Sources elsewhere are not reported, and `sources` need not count them.

    Returns:
        An Estimate with the sources and a status. Trust it only if the status is "ok". A frame of NaN or of zeros
        gets a status that says so.

    Raises:
        ValueError: An argument is out of range, or does not suit the array or the method.
    """
    frame = checked_frame(samples, array, live, sample_count, covariance)
    settings = Settings(
        method, sources, noise_std, array_error, tuning or DEFAULT_TUNING, checked_sector(sector_deg, array)
    )
    return locate(array, frame, settings)


def complete(
    samples: ArrayLike,
    array: Array,
    method: str = "adaptive",
    noise_std: float | None = None,
    *,
    array_error: float = 0.0,
    live: ArrayLike | None = None,
    sample_count: int | None = None,
    tuning: Tuning | None = None,
    sector_deg: Sector | None = None,
) -> Completion:
    """Compute what antennas on all N points of the array's grid would have received.

    The paper's methods choose the signal g on the grid that agrees with the measured samples and has the least
    ||W_L H(g) W_R||_*, the sum of the singular values of its weighted Hankel matrix. The default method finds the
    sources first, and adds up their plane waves. The arguments mean what they do for `estimate`.

    Returns:
        A Completion. Its `samples` have shape (N,) if those given have shape (M,), and otherwise (T, N).
    """
    frame = checked_frame(samples, array, live, sample_count)
    settings = Settings(
        method, None, noise_std, array_error, tuning or DEFAULT_TUNING, checked_sector(sector_deg, array)
    )
    completion = fill(array, frame, settings).completion
    return replace(completion, samples=completion.samples[0]) if np.ndim(samples) == 1 else completion


@dataclass(frozen=True)
class Filled:
    """What the second stage hands to the third."""

    completion: Completion
    estimate: Estimate | None = None
    """From the methods that find the sources on their way to the completion."""
    sources: int | None = None
    """The count that was given for that estimate."""
    weights: Weights | None = None
    history: np.ndarray | None = None
    """One row for each check of the ADMM: the iteration, and the primal and the dual residual."""
    sector_deg: Sector | None = None
    """The sector that was given for the estimate."""
    problem: Problem | None = None
    """The frame as this stage left it, with any search that it has made. No stream carries it."""

    @classmethod
    def unsolved(cls, array: Array, frame: Frame, facts: Facts) -> Filled:
        status = facts.status
        return cls(Completion(np.zeros((len(frame.samples), array.size), complex), status), Estimate(status))


def design(array: Array, frame: Frame, settings: Settings) -> Weights | None:
    """Stage one: the weights of the paper's program, for the methods that solve it."""
    if not (variant := settings.row.variant):
        return None
    try:
        return admm.design(checked_problem(array, frame, settings), variant, settings.tuning)
    except UnsolvableFrame:
        return None


def fill(
    array: Array,
    frame: Frame,
    settings: Settings,
    weights: Weights | None = None,
    completer: admm.Completer | None = None,
) -> Filled:
    """Stage two: the signal at every grid point. A `completer` carries the ADMM from frame to frame."""
    try:
        problem = checked_problem(array, frame, settings)
    except UnsolvableFrame as error:
        return Filled.unsolved(array, frame, error.args[0])
    problem.check_completion_fits()

    result = None
    if variant := settings.row.variant:
        weights = weights or admm.design(problem, variant, settings.tuning)
        completer = completer or admm.Completer()
        if variant.learns_weights(settings.tuning):
            sketch = partial(completer.least_energy, problem, variant, settings.tuning, weights)
            noise_power = noise_power_for_convex(problem, lambda _: subspace.directions_in(problem, sketch()))
        else:
            noise_power = noise_power_for_convex(problem)
        full, info = completer.complete(problem, variant, settings.tuning, weights, noise_power)
        status = Facts(converged=info.converged).status
    else:
        found = _solve(problem, settings)
        full, info = interpolate(problem, found) if found.completed is None else found.completed, found.solver
        noise_power, result = found.noise_power, to_estimate(problem, found)
        status = result.status
    noise_std = float(np.sqrt(noise_power) * problem.scale)
    effort = info.iterations, info.primal_residual, info.dual_residual
    completion = Completion(full * problem.scale, status, *effort, noise_std)
    return Filled(completion, result, settings.sources, weights, info.history, settings.sector_deg, problem)


def locate(array: Array, frame: Frame, settings: Settings, filled: Filled | None = None) -> Estimate:
    """Stage three: the directions. Without `filled` it runs the earlier stages too."""
    if frame.coupling is not None and not (settings.row.variant or settings.row.needs_grid):
        array, filled = with_antenna_errors(array, frame.coupling, frame.scale), None
    if filled is None and settings.row.variant:
        filled = fill(array, frame, settings)
    if filled is not None and filled.estimate is not None:
        done = filled.estimate
        # Only a count that was given can be what made the settings bad.
        unsolvable = done.status in (INVALID_INPUT, NO_SIGNAL) or (done.status == BAD_SETTINGS and not filled.sources)
        if (settings.sources, settings.sector_deg) == (filled.sources, filled.sector_deg) or unsolvable:
            return done
    prepared = filled.problem if filled is not None and filled.sector_deg == settings.sector_deg else None
    try:
        problem = prepared or checked_problem(array, frame, settings)
    except UnsolvableFrame as error:
        return Estimate(error.args[0].status)
    if filled is None or not settings.row.variant:
        return to_estimate(problem, _solve(problem, settings))

    completion = filled.completion
    noise_power = (completion.noise_std / problem.scale) ** 2
    read_out = subspace if settings.row.variant.learned else total_variation
    count = total_count(problem, settings.sources)
    found = read_out.on_completion(problem, completion.samples / problem.scale, noise_power, count)
    facts = found.facts._replace(converged=found.facts.converged and completion.status == OK)
    return to_estimate(problem, replace(found, facts=facts))


def trusted(frame: Frame, found: Estimate) -> Estimate:
    """The estimate under the status table's last row, which is on the frame's calibration."""
    return replace(found, status=Facts(calibration=frame.calibration).status) if found.status == OK else found


def describe(array: Array, frame: Frame, settings: Settings, found: Estimate, /, **context: Any) -> Result:
    """The estimate with what is known of its frame. `context` has the fields that only the caller knows."""
    kept, tuned = live_mask(frame), array.at_frequency(frame.frequency_hz)
    live = kept.any(axis=0)
    with np.errstate(invalid="ignore", over="ignore"):
        measured = compress(np.where(kept, frame.samples, 0))
    found = trusted(frame, found)
    if frame.phase_error_deg and len(found.angles_deg):
        manifold = manifold_of(tuned, live)
        std_deg = widened_std_deg(manifold, found.angles_deg, found.std_deg, frame.phase_error_deg)
        found = replace(found, std_deg=std_deg)
    return Result(
        **vars(found),
        sample_count=frame.sample_count or len(frame.samples),
        method=settings.method,
        spacing=getattr(tuned, "spacing", None),
        frequency_hz=frame.frequency_hz,
        calibration=frame.calibration,
        overdrive=frame.overdrive,
        live=live,
        true_angles_deg=frame.true_angles_deg,
        measured=measured,
        coupling=frame.coupling,
        scale=frame.scale,
        **frame.emission(),
        **context,
    )


def check_channels(samples: np.ndarray, array: Array) -> None:
    if (channels := samples.shape[-1]) != array.sensors:
        cure = "transpose them" if samples.shape[0] == array.sensors else "give one element for each channel"
        raise ValueError(f"the samples have {channels} channels but the array has {array.sensors} elements; {cure}")


def checked_problem(array: Array, frame: Frame, settings: Settings) -> Problem:
    if settings.row.needs_grid and array.grid_points is None:
        raise ValueError(
            f"method {settings.method} needs antennas on a grid, as a SparseArray has; use adaptive instead"
        )
    problem = Problem.of(array, frame, settings.noise_std, settings.array_error, settings.sector_deg)
    if settings.row.needs_steady_channels and len(problem.groups) > 1:
        raise ValueError(
            f"method {settings.method} needs the same live channels in every snapshot; use adaptive or wli-emac instead"
        )
    return problem


def _solve(problem: Problem, settings: Settings) -> Sources:
    assert settings.row.solve is not None
    return settings.row.solve(problem, total_count(problem, settings.sources))


def checked_frame(
    samples: ArrayLike, array: Array, live: ArrayLike | None, sample_count: int | None, covariance: bool = False
) -> Frame:
    sensors = checked_array(array).sensors
    values = np.asarray(samples)
    if values.dtype.kind not in "iufc":
        cure = "; give the frame's .samples" if hasattr(samples, "samples") else ""
        raise ValueError(f"samples must be complex numbers, not {values.dtype}{cure}")
    if covariance and values.shape != (sensors, sensors):
        raise ValueError(
            f"a covariance matrix of {sensors} elements has shape {(sensors, sensors)}, not {values.shape}"
        )
    if values.ndim not in (1, 2) or values.size == 0:
        cure = f"; estimate_many takes a cube of shape (frames, snapshots, {sensors})" if values.ndim > 2 else ""
        raise ValueError(f"samples must have shape ({sensors},) or (snapshots, {sensors}), not {values.shape}{cure}")
    check_channels(values, array)
    mask = None if live is None else np.asarray(live)
    if covariance:
        if sample_count is None:
            raise ValueError("covariance=True needs sample_count, the number of snapshots that were averaged")
        return covariance_frame(values, sample_count, mask)
    frame = Frame(np.atleast_2d(values), sample_count, mask)
    if mask is None and surely_samples(frame.samples):
        return frame
    kept = live_mask(frame)
    used = np.flatnonzero(kept.any(axis=0))
    square = values[np.ix_(used, used)] if values.shape == (sensors, sensors) else np.empty(0)
    # Equal values are the same source at broadside, whichever they are taken for.
    if is_covariance(square) and (square != square[0, 0]).any():
        raise ValueError(
            "the samples are a covariance matrix, which read as snapshots gives mirrored angles; "
            "give it to wlidoa.estimate with covariance=True and sample_count"
        )
    check_has_q("the frame", np.where(kept, frame.samples, 0)[:, used])
    return frame
