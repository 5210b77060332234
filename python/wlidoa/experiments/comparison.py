"""A Monte Carlo comparison of the user's own method with ours and with the bound."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from ..arrays.base import Array, checked_array, wrapped_deg
from ..checks import one_of, real_number, whole_number
from ..estimation.many import PATIENCE_S
from ..estimation.methods import TABLE
from ..estimation.pipeline import estimate
from ..messages import OK, Estimate, real_vector
from ..planning.bounds import cramer_rao_bound_deg
from ..simulation.scenes import Imperfections, Scene, simulate
from .paper import RECOVERY, RMSE, Experiment
from .paper_figures import draw_curves
from .trials import Outcome, Setting, run_trials

Method = str | Callable[[np.ndarray, Array, int | None], ArrayLike | Estimate]

_BOUND = "Cramér-Rao"
_AXES = {"snr_db": "SNR (dB)", "sensors": "Sensors", "snapshots": "Snapshots"}
_MOST_ANGLES = 64
"""As many sources as our own methods take."""
_TRIALS_A_TASK = 10
"""An array that is sent to another process works out its tables again."""


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns. `print` shows its table.

    Attributes:
        table: One dictionary for each point and method. Its keys are the swept quantity ("snr_db", "sensors" or
            "snapshots"), "method", "trials", "recovery_percent" and "rmse_deg". The bound's recovery is NaN.
        figure: A matplotlib figure of the recovery and the RMSE.
    """

    table: list[dict[str, Any]]
    figure: Figure

    def __str__(self) -> str:
        cells = [
            [f"{value:.4g}" if isinstance(value, float) else str(value) for value in row.values()] for row in self.table
        ]
        lines = [list(self.table[0]), *cells]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def compare(
    methods: Iterable[Method] | Mapping[str, Method],
    array: Array | Sequence[Array],
    angles_deg: ArrayLike,
    powers_db: ArrayLike | None = None,
    *,
    snr_db: float | Iterable[float] = 10.0,
    snapshots: int | Iterable[int] = 100,
    signal: str = "noise",
    coherent: bool = False,
    imperfections: Imperfections | None = None,
    give_count: bool = True,
    within_deg: float = 2.0,
    trials: int = 100,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool = True,
) -> Comparison:
    """Run several methods on the same simulated frames, and compare their errors with the Cramér-Rao bound.

    Give a list for one of `snr_db`, `snapshots` and `array` to sweep over it. The arguments that are not listed here
    describe the scene, as they do for `simulate`.

    Args:
        methods: A list of names from METHODS and of your own functions, or a dictionary of them by their labels. Yours
            is called as function(samples, array, sources), with samples of shape (T, M). It returns the angles in
            degrees, or an Estimate.
        array: Where the antennas are. A list of arrays, each with another number of antennas, sweeps over that number.
        give_count: Whether every method is told the number of sources. Otherwise `sources` is None.
        within_deg: A trial is a recovery if there is one angle this near each source and no other angle. An
            Estimate must also have the status "ok".
        trials: The number of frames at each point.
        seed: The same seed gives the same frames, on any executor.
        executor: Any concurrent.futures.Executor, such as Dask's client.get_executor(). The default is one thread.
        progress: Whether to show a progress bar on the standard error stream, once the work has lasted two seconds.

    Returns:
        A Comparison, with a `table` and a `figure`. The RMSE is the root of the mean squared error over all sources
        and trials, failed ones included. At a point that one of our methods does not suit, its figures are NaN, and
        a warning says why.

    Raises:
        ValueError: An argument is out of range, a method suits no point, or a function returned no list of angles.
    """
    if not (executor is None or isinstance(executor, Executor)):
        raise TypeError("executor must be a concurrent.futures.Executor; for a Dask client, give client.get_executor()")
    axis, points = _sweep(array, snr_db, snapshots)
    for point in points.values():
        scene = Scene.checked(angles_deg, powers_db, point["array"])
    if not scene.angles_deg:
        raise ValueError("angles_deg must hold at least one source")
    options = {"signal": signal, "coherent": coherent, "imperfections": imperfections}
    within_deg = real_number("within_deg", within_deg, above=0)
    trial = _Trial(_labelled(methods), points, scene, options, give_count, within_deg)
    trials, seed = whole_number("trials", trials, minimum=1), whole_number("seed", seed)
    with nullcontext(executor) if executor else ThreadPoolExecutor(1) as pool:
        outcomes = run_trials(
            trial, points, trials, seed, pool, trials_a_task=_TRIALS_A_TASK, delay=PATIENCE_S, disable=not progress
        )
    _report_refusals(trial.methods, axis, outcomes)

    title = f"Sources at {', '.join(f'{angle:g}' for angle in scene.angles_deg)} degrees"
    panels = replace(RECOVERY, label=f"Recovery within {within_deg:g}° (%)"), RMSE
    experiment = Experiment(title, trial, _AXES[axis], list(points), panels, logarithmic=axis == "snapshots")
    figure = Figure(layout="constrained")
    rows = sorted(draw_curves(figure, experiment, outcomes, _as_typed), key=lambda row: row[experiment.axis])
    figure.axes[0].set_ylim(-5, 105)
    table = [
        {axis: row[experiment.axis], "method": row["curve"], "trials": trials}
        | {panel.name: row.get(panel.name, np.nan) for panel in panels}
        for row in rows
    ]
    return Comparison(table, figure)


def _sweep(array: Any, snr_db: Any, snapshots: Any) -> tuple[str, dict[Setting, dict[str, Any]]]:
    """The name of what is swept, and for each of its values the arguments for `simulate`."""
    arrays, ratios_db, counts = (list(one) if np.iterable(one) else [one] for one in (array, snr_db, snapshots))
    values: dict[str, list[Any]] = {
        "snr_db": [real_number("snr_db", one) for one in ratios_db],
        "sensors": [checked_array(one).sensors for one in arrays],
        "snapshots": [whole_number("snapshots", one, minimum=1) for one in counts],
    }
    swept = [name for name, listed in values.items() if len(listed) > 1] or ["snr_db"]
    if len(swept) > 1 or not all(values.values()):
        raise ValueError("give a list of values for one of snr_db, snapshots and array, and one value for the others")
    (axis,) = swept
    if len(set(values[axis])) < len(values[axis]):
        raise ValueError(f"each point of the sweep needs another value of {axis}, not {values[axis]}")
    points = {
        {"snr_db": ratio_db, "sensors": one.sensors, "snapshots": count}[axis]: {
            "array": one,
            "snr_db": ratio_db,
            "snapshots": count,
        }
        for one in arrays
        for ratio_db in values["snr_db"]
        for count in values["snapshots"]
    }
    return axis, dict(sorted(points.items()))


def _labelled(methods: Any) -> dict[str, Method]:
    if isinstance(methods, Mapping):
        labels, listed = list(map(str, methods)), list(methods.values())
    else:
        listed = [methods] if isinstance(methods, str) or callable(methods) else list(methods)
        labels = [one if isinstance(one, str) else getattr(one, "__name__", "yours") for one in listed]
    if not listed or len({*labels, _BOUND}) <= len(labels):
        raise ValueError(
            f"give one or more methods, each with a label of its own, not {labels}; a dictionary names them"
        )
    checked = [one if callable(one) else one_of("method", one, TABLE, any_case=True) for one in listed]
    return dict(zip(labels, checked, strict=True))


def _report_refusals(labels: Iterable[str], axis: str, outcomes: dict[Setting, list[Outcome]]) -> None:
    for label in labels:
        key = f"refusal/{label}"
        reasons = {setting: one[key] for setting, trials in outcomes.items() for one in trials if key in one}
        if len(reasons) == len(outcomes):
            raise ValueError(next(iter(reasons.values())))
        for setting, reason in reasons.items():
            warnings.warn(f"{label} has no figures at {axis} = {setting}: {reason}", stacklevel=3)


def _as_typed(label: str) -> str:
    """matplotlib would read dollar signs as mathematics, and hide a label that starts with an underscore."""
    return (" " if label.startswith("_") else "") + label.replace("$", r"\$")


@dataclass(frozen=True)
class _Trial:
    """One frame for all methods. It is an object so that it can be sent to other processes."""

    methods: dict[str, Method]
    points: dict[Setting, dict[str, Any]]
    scene: Scene
    options: dict[str, Any]
    give_count: bool
    within_deg: float

    def __call__(self, setting: Setting, rng: np.random.Generator) -> Outcome:
        point, true_deg = self.points[setting], np.array(self.scene.angles_deg)
        array, sources = point["array"], len(true_deg) if self.give_count else None
        frame = simulate(angles_deg=true_deg, powers_db=self.scene.powers_db, seed=rng, **point, **self.options)
        outcome: Outcome = {}
        for label, method in self.methods.items():
            samples = frame.samples.copy()  # a function may change them
            if callable(method):
                found = _as_estimate(label, method(samples, array, sources))
            else:
                try:
                    found = estimate(samples, array, method, sources)
                except ValueError as error:
                    outcome |= {f"recovery/{label}": np.nan, f"square/{label}": np.nan, f"refusal/{label}": str(error)}
                    continue
            errors_deg = _errors_deg(true_deg, found, array)
            is_right = len(found.angles_deg) == len(true_deg) and errors_deg.max() <= self.within_deg
            outcome[f"recovery/{label}"] = float(is_right and found.status == OK)
            outcome[f"square/{label}"] = float(np.mean(errors_deg**2))
        bounds_deg = cramer_rao_bound_deg(array, true_deg, frame.waveforms, frame.noise_std)
        return outcome | {f"square/{_BOUND}": float(np.mean(bounds_deg**2))}


def _as_estimate(label: str, answer: Any) -> Estimate:
    """What a user's function returned, if it can be the angles of some sources."""
    if isinstance(answer, Estimate):
        return answer
    if answer is None:
        raise ValueError(f"{label} returned None; return the angles in degrees, or [] if there are none")
    angles_deg = real_vector(f"what {label} returns", answer)
    # Among the values of a spectrum, or the powers beside the angles, some would score as angles.
    if len(angles_deg) > _MOST_ANGLES or np.squeeze(answer).ndim > 1:
        raise ValueError(f"{label} returned values in shape {np.shape(answer)}; return only one angle for each source")
    return Estimate(OK, angles_deg[np.isfinite(angles_deg)])


def _errors_deg(true_deg: np.ndarray, found: Estimate, array: Array) -> np.ndarray:
    """Angles and sources are paired for the least squared error. A source that is left over takes the nearest angle."""
    angles_deg = found.angles_deg if len(found.angles_deg) else np.array([found.best_guess_deg])
    if not np.isfinite(angles_deg).all():
        # The rms error of a random guess.
        return np.hypot(array.max_angle_deg / np.sqrt(3), 0 * true_deg if array.full_circle else true_deg)
    apart_deg = np.abs(wrapped_deg(true_deg[:, None] - angles_deg))
    errors_deg, (sources, paired) = apart_deg.min(axis=1), linear_sum_assignment(apart_deg**2)
    errors_deg[sources] = apart_deg[sources, paired]
    return np.asarray(errors_deg)
