"""Draws the worked example that opens docs/reference/method.md."""

from pathlib import Path

import numpy as np
from gnuradio import wlidoa
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.linalg import hankel

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "worked-example.png"
METHOD = "wli"
ARRAY = wlidoa.SparseArray([0, 2, 5, 6, 8, 12, 14])
ANGLES_DEG = [-8, 14]
MEASURED, FILLED, TRUE = "#0072B2", "#D55E00", "0.6"


def draw_line(axes: Axes, title: str, line: np.ndarray) -> None:
    """`line` holds NaN where nothing is known."""
    points = np.arange(ARRAY.size)
    empty = np.setdiff1d(points, ARRAY.elements)
    axes.axhline(0, color=TRUE, linewidth=0.5)
    axes.vlines(points, 0, line.real, TRUE)
    axes.plot(ARRAY.elements, line.real[ARRAY.elements], "o", color=MEASURED, label="measured")
    if np.isnan(line).any():
        axes.plot(empty, np.zeros(len(empty)), "x", color=TRUE, label="no antenna")
    else:
        axes.plot(empty, line.real[empty], "D", color=FILLED, label="filled in")
    axes.set(title=title, xlabel="Grid point n", ylabel="Real part of the sample", xticks=points[::2], ylim=(-2.2, 2.9))
    axes.legend(loc="upper center", ncols=2, frameon=False)


def draw_matrix(axes: Axes, title: str, line: np.ndarray) -> None:
    middle = ARRAY.size // 2
    matrix = hankel(line[: middle + 1], line[middle:])
    axes.imshow(matrix.real, cmap=colormaps["viridis"].with_extremes(bad="white"), vmin=-2, vmax=2)
    for (row, col), value in np.ndenumerate(matrix.real):
        axes.text(col, row, str(row + col), ha="center", va="center", color="white" if value < 0.5 else "black")
    rank = np.linalg.matrix_rank(matrix := np.nan_to_num(matrix), 0.01 * np.linalg.norm(matrix, 2))
    axes.set(title=title, xlabel=f"Rank {rank}" + " with zeros in the holes" * bool(np.isnan(line).any()))
    axes.set(xticks=[], yticks=[])


def draw_angles(axes: Axes, lines: dict[str, np.ndarray], found_deg: np.ndarray) -> None:
    scan_deg = np.linspace(-90, 90, 721)
    steering = ARRAY.steering(scan_deg, full=True)
    for (label, line), colour in zip(lines.items(), (MEASURED, FILLED), strict=True):
        beam = np.abs(np.nan_to_num(line) @ steering.conj()) ** 2
        axes.plot(scan_deg, 10 * np.log10(beam / beam.max()), color=colour, label=f"beam of the {label}")
    axes.vlines(found_deg, -25, 1, "black", "dashed", linewidth=1)
    for angle_deg in found_deg:
        axes.text(angle_deg, 1.5, f"{angle_deg:.1f}°", ha="center")
    axes.set(title="5. The angles", xlabel="Angle (degrees)", ylabel="Power (dB)", xlim=(-90, 90), ylim=(-25, 12))
    axes.legend(loc="upper center", frameon=False)


def main() -> None:
    samples = ARRAY.steering(ANGLES_DEG) @ [1, 0.8j]
    sparse = np.full(ARRAY.size, np.nan, complex)
    sparse[ARRAY.elements] = samples
    completed = wlidoa.complete(samples, ARRAY, METHOD, noise_std=0).samples
    found = wlidoa.estimate(samples, ARRAY, METHOD, noise_std=0)

    figure = Figure((11, 6.6), layout="constrained")
    axes = figure.subplot_mosaic("112233;444555")
    draw_line(axes["1"], "1. A sparse line", sparse)
    draw_matrix(axes["2"], "2. Its Hankel matrix has holes", sparse)
    draw_matrix(axes["3"], "3. The completion", completed)
    draw_line(axes["4"], "4. The full line", completed)
    draw_angles(axes["5"], {"sparse line": sparse, "full line": completed}, found.angles_deg)
    figure.savefig(PICTURE, dpi=90)
    print(found.status, found.angles_deg)


if __name__ == "__main__":
    main()
