"""The outcomes of an experiment as a figure and a table, and those as a PNG and a CSV."""

from __future__ import annotations

import csv
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..simulation.scenes import PAPER_SCENES
from .paper import Experiment
from .trials import Outcome, Setting

Outcomes = dict[Setting, list[Outcome]]
Rows = list[dict[str, Any]]

# Okabe and Ito's colours, each with a marker of its own.
_STYLES = list(zip(("#E69F00", "#56B4E9", "#009E73", "#0072B2", "#D55E00", "#CC79A7"), "v^osDP", strict=True))
_METHOD_STYLES = dict(zip(("bp", "anm", "emac", "wli-emac", "demac", "wli-demac"), _STYLES, strict=True))
# The two methods that are this project's own: the label, the colour and the marker.
_OURS = {"wli": ("wli (our weights)", "#6A3D9A", "X"), "adaptive": ("adaptive (not the paper's)", "black", "*")}
_BOUND_LINES = {"Cramér-Rao": "--", "Ziv-Zakai": ":"}
# The adaptive method is exact to rounding when it succeeds, which would flatten every other curve.
_LOWEST_DB = -80


def save(name: str, experiment: Experiment, outcomes: Outcomes, folder: Path) -> None:
    figure = Figure(layout="constrained")
    draw = draw_curves if experiment.panels else {"scenes": _polar_scenes, "leverage": _leverage}[name]
    rows = draw(figure, experiment, outcomes)
    figure.savefig(folder / f"{name}.png", dpi=100)
    with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        for row in rows:
            writer.writerow(row | {one.name: f"{row[one.name]:.5g}" for one in experiment.panels if one.name in row})


def _label(curve: str) -> str:
    return _OURS[curve][0] if curve in _OURS else curve


def _style(curve: str, curves: list[str]) -> dict[str, Any]:
    """A method keeps its colour from plot to plot, unless the plot has variants of it."""
    if curve in _BOUND_LINES:
        return {"color": "0.4", "linestyle": _BOUND_LINES[curve]}
    others = [other for other in curves if other not in _OURS and other not in _BOUND_LINES]
    styles = _METHOD_STYLES if set(others) <= set(_METHOD_STYLES) else dict(zip(others, itertools.cycle(_STYLES)))
    colour, marker = _OURS[curve][1:] if curve in _OURS else styles[curve]
    return {"color": colour, "marker": marker, "markersize": 5, "linewidth": 1.2}


def draw_curves(
    figure: Figure, experiment: Experiment, outcomes: Outcomes, label: Callable[[str], str] = _label
) -> Rows:
    """Draw each panel, and return one row of the panels' values for each setting and curve."""
    settings = list(outcomes)
    first = outcomes[settings[0]]
    figure.set_size_inches(2.6 + 3.7 * max(len(experiment.panels), 1.4), 3.8)
    figure.suptitle(f"{experiment.title}; {len(first)} trials a point")
    table: dict[tuple[Setting, str], dict[str, Any]] = {}
    for axes, panel in zip(
        figure.subplots(1, len(experiment.panels), squeeze=False)[0], experiment.panels, strict=True
    ):
        curves = [key.partition("/")[2] for key in first[0] if key.startswith(f"{panel.quantity}/")]
        # Trials that an earlier release stored lack the newer methods.
        every = [outcome for setting in settings for outcome in outcomes[setting]]
        curves = [curve for curve in curves if all(f"{panel.quantity}/{curve}" in outcome for outcome in every)]
        for curve in curves:
            key = f"{panel.quantity}/{curve}"
            values = [panel.statistic(np.array([outcome[key] for outcome in outcomes[s]])) for s in settings]
            for setting, value in zip(settings, values, strict=True):
                row = table.setdefault(
                    (setting, curve), {experiment.axis: setting, "curve": curve, "trials": len(first)}
                )
                row[panel.name] = float(value)
            axes.plot(settings, np.maximum(values, _LOWEST_DB), label=label(curve), **_style(curve, curves))
        clipped = axes.dataLim.y0 <= _LOWEST_DB
        axes.set(xlabel=experiment.axis, ylabel=panel.label + (f", cut off at {_LOWEST_DB}" if clipped else ""))
        if panel.logarithmic:
            axes.set_yscale("log")
        if experiment.logarithmic:
            axes.set_xscale("log")
        if isinstance(settings[0], str):
            axes.set_xticks(range(len(settings)), map(str, settings), rotation=30, horizontalalignment="right")
        axes.grid(alpha=0.3)
    axes.legend(loc="center left", bbox_to_anchor=(1.02, 0.5), frameon=False)
    return list(table.values())


def _polar_scenes(figure: Figure, experiment: Experiment, outcomes: Outcomes) -> Rows:
    methods = list(outcomes["a"][0])
    figure.set_size_inches(3 * len(methods), 5)
    figure.suptitle(f"{experiment.title}. Radius is amplitude; circles are the truth.")
    grid = figure.subplots(len(outcomes), len(methods), subplot_kw={"projection": "polar"})
    rows = []
    for line, (name, (outcome,)) in zip(grid, outcomes.items(), strict=True):
        scene = PAPER_SCENES[str(name)]
        for curve, (angles_deg, amplitudes) in {"truth": (scene.angles_deg, scene.amplitudes), **outcome}.items():
            rows += [
                {"scene": name, "curve": curve, "angle_deg": f"{angle:.4f}", "amplitude": f"{amplitude:.4g}"}
                for angle, amplitude in zip(angles_deg, amplitudes, strict=True)
            ]
        for axes, method in zip(line, methods, strict=True):
            angles_deg, amplitudes = outcome[method]
            axes.set(
                theta_offset=np.pi / 2, theta_direction=-1, xlim=(-np.pi / 2, np.pi / 2), ylim=(0, 7), yticks=[2, 4, 6]
            )
            axes.set_thetagrids(range(-90, 91, 30))
            axes.set_xlabel(f"({name}) {_label(method)}: {len(angles_deg)} of {len(scene.angles_deg)}", labelpad=-25)
            axes.plot(np.radians(scene.angles_deg), scene.amplitudes, "o", color="#D55E00", markerfacecolor="none")
            axes.vlines(np.radians(angles_deg), 0, amplitudes, color="#0072B2", linewidth=1)
            axes.plot(np.radians(angles_deg), amplitudes, ".", color="#0072B2", markersize=4)
    return rows


def _leverage(figure: Figure, experiment: Experiment, outcomes: Outcomes) -> Rows:
    (outcome,) = outcomes["c"]
    elements, rows = outcome["elements"], []
    figure.set_size_inches(8, 3.8)
    axes = figure.subplots()
    for (curve, scores), (colour, marker) in zip(outcome["scores"].items(), _STYLES[2:], strict=False):
        missing = np.delete(scores, elements).sum()
        axes.plot(scores, color=colour, marker=marker, markersize=3, label=f"{curve}: {missing:.1f} over the missing")
        rows += [
            {"grid_point": n, "curve": curve, "measured": int(n in elements), "score": f"{score:.5g}"}
            for n, score in enumerate(scores)
        ]
    axes.plot(elements, np.zeros(len(elements)), "k^", label="sensors")
    axes.set(title=experiment.title, xlabel="Grid point", ylabel="Leverage score")
    axes.legend(frameon=False)
    return rows
