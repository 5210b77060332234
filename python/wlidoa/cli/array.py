"""wlidoa array: propose antenna layouts, or rate the user's own, beside the uniform array."""

from __future__ import annotations

import argparse
import math
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np
from scipy.spatial.distance import pdist

from ..arrays.antennas import AntennaArray
from ..arrays.base import MAX_SENSORS, SPEED_OF_LIGHT_M_S, AmbiguityWarning, Array
from ..arrays.learned import nominal_of
from ..arrays.sparse import SparseArray
from ..checks import real_number, whole_number
from ..files.writing import json_line
from ..planning.layouts import (
    TEMPLATE_RADII_M,
    TEMPLATE_SENSORS,
    circle,
    free,
    propose,
    template_band,
    template_radii_m,
    uniform,
)
from ..planning.rating import COUPLING_DISTANCE, LEAST_MISMATCH, Band, Rating, is_straight, rate_layout, span
from .options import add_array_options, array_from, checked_plot_path, frequency_hz, layout_option

_SHAPES = ("line", "circle", "free")
YOURS = "yours"

# A sidelobe this high overtakes the main lobe after a modest echo or calibration error.
_GHOST_DB = -2.0
_WIDTH = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: wlidoa array --sensors 5 --lowest-frequency 400MHz --frequency 470MHz --length-m 2"
    parser.add_argument("--sensors", type=int, metavar="M", help="propose layouts for this many antennas")
    parser.add_argument("--shape", type=str.lower, choices=_SHAPES, help="propose only this kind (default: all)")
    parser.add_argument("--length-m", type=float, metavar="METRES", help="the most that the antennas may span")
    parser.add_argument(
        "--lowest-frequency", type=frequency_hz, metavar="HZ", help="plan for the range from here up to --frequency"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object a layout")
    parser.add_argument("--plot", metavar="OUT.png", help="draw the layouts and their beam patterns")
    add_array_options(parser)
    group = parser.add_argument_group("conditions for the expected accuracy")
    group.add_argument("--snr", type=float, default=10.0, metavar="DB", help="at one antenna (default: %(default)g)")
    group.add_argument("--snapshots", type=int, default=100, metavar="T", help="in a frame (default: %(default)d)")
    group.add_argument(
        "--array-error",
        type=float,
        default=0.1,
        metavar="RMS",
        help="relative gain and phase error left after calibration (default: %(default)g, or 0.6 dB and 4 degrees)",
    )


def run(args: argparse.Namespace) -> int:
    plot_path = checked_plot_path(args.plot)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AmbiguityWarning)  # The table says it.
        own = array_from(args).at_frequency(args.frequency) if layout_option(args) else None
        band = _band(args, own)
        layouts, notes = _layouts(args, own, band)
        ratings = {
            name: rate_layout(each, args.snr, args.snapshots, args.array_error, band) for name, each in layouts.items()
        }
    if args.json:
        print_json(layouts, ratings, band)
    else:
        conditions = f"{args.snr:g} dB SNR, {args.snapshots} snapshots, array error {args.array_error:g}"
        print_text(layouts, ratings, band, conditions, notes)
    if plot_path:
        from ..gui.array_figures import save_layouts

        save_layouts(plot_path, layouts, ratings, wavelength_m_of(band))
    return 0


def _band(args: argparse.Namespace, own: Array | None) -> Band | None:
    highest_hz = args.frequency or (own.frequency_hz if own else None)
    if args.lowest_frequency and not (highest_hz and args.lowest_frequency <= highest_hz):
        raise ValueError(
            "--lowest-frequency needs a higher --frequency, as in --lowest-frequency 400MHz --frequency 470MHz"
        )
    return (args.lowest_frequency or highest_hz, highest_hz) if highest_hz else None


def _layouts(args: argparse.Namespace, own: Array | None, band: Band | None) -> tuple[dict[str, Array], list[str]]:
    """The layouts by name, and what the user should know about the choice."""

    def in_wavelengths(option: str, metres: float | None) -> float | None:
        if metres is None:
            return None
        if band is None:
            raise ValueError(f"{option} needs the radio frequency; add one, as in --frequency 868MHz")
        return real_number(option, metres, above=0) * band[1] / SPEED_OF_LIGHT_M_S

    length = in_wavelengths("--length-m", args.length_m)
    if own is None:
        if args.sensors is None:
            raise ValueError("give --sensors 5 to have layouts proposed, or --elements 0,2,7,8,11 to rate your own")
        spacing = in_wavelengths("--spacing-m", args.spacing_m) or args.spacing
        return _proposals(args.sensors, args, band, length, 0.5 if spacing is None else spacing)
    if length is not None and span(own) > length * (1 + 1e-9):
        warnings.warn("your layout is longer than --length-m", stacklevel=2)
    if args.sensors is None and length is None and args.shape is None:
        return {"uniform": SparseArray(uniform(own.sensors)), YOURS: own}, []
    layouts, notes = _proposals(own.sensors if args.sensors is None else args.sensors, args, band, length, 0.5)
    return {**layouts, YOURS: own}, notes


def _proposals(
    sensors: int, args: argparse.Namespace, band: Band | None, length: float | None, spacing: float
) -> tuple[dict[str, Array], list[str]]:
    sensors = whole_number("the number of sensors", sensors, 2, MAX_SENSORS)
    shapes = [args.shape] if args.shape else _SHAPES if sensors > 2 else ["line"]
    if sensors == 2 and shapes != ["line"]:
        raise ValueError(f"two antennas always make a line; --shape {args.shape} needs --sensors 3 or more")
    layouts: dict[str, Array] = {**propose(sensors, length, spacing)} if "line" in shapes else {}
    notes = []
    # Without a frequency, a metre stands for a wavelength.
    planned, length_m = band or (SPEED_OF_LIGHT_M_S, SPEED_OF_LIGHT_M_S), args.length_m or math.inf
    if "circle" in shapes:
        layouts["circle"] = circle(sensors, planned, length_m)
        if band and sensors == TEMPLATE_SENSORS:
            radii_m = template_radii_m(band, length_m)
            notes.append(template_note(radii_m))
            if radii_m:
                layouts["kraken-template"] = AntennaArray.circle(sensors, radii_m[0], band[1])
    if "free" in shapes:
        missing = "free layout was found that fits, has low sidelobes and passes the imitation test"
        if found := free(sensors, planned, length_m):
            layouts["free"] = found
        elif layouts:
            notes.append(f"No {missing}.")
        else:
            raise ValueError(f"no {missing}; allow more antennas, more room or a narrower range, or use --shape circle")
    return layouts, notes


def wavelength_m_of(band: Band | None) -> float | None:
    return SPEED_OF_LIGHT_M_S / band[1] if band else None


def positions_option(positions_m: np.ndarray) -> str:
    numbers = ",".join(f"{metres:g}" for metres in positions_m.ravel().round(9) + 0.0)
    # A word that starts with a minus sign would be read as another option.
    return f"--positions{'=' if numbers.startswith('-') else ' '}{numbers}"


def print_json(layouts: Mapping[str, Array], ratings: Mapping[str, Rating], band: Band | None) -> None:
    for name, array in layouts.items():
        figures, imitation = asdict(ratings[name]), ratings[name].imitation
        del figures["imitation"]
        figures.update(mismatch=imitation.mismatch, imitation_deg=imitation.angles_deg, imitation_fails=imitation.fails)
        print(json_line({"layout": name, **_placement(array, wavelength_m_of(band)), **figures}))


def print_text(
    layouts: Mapping[str, Array],
    ratings: Mapping[str, Rating],
    band: Band | None,
    conditions: str,
    notes: Sequence[str],
) -> None:
    wavelength_m = wavelength_m_of(band)
    row = "{:<18}  {:>10}  {:>10}  {:>9}  {:>11}  {:>9}  {}".format
    print(row("layout", "length", "beam width", "sidelobe", "accuracy", "mismatch", "ambiguities"))
    for name, array in layouts.items():
        rating = ratings[name]
        length = f"{span(array) * wavelength_m * 100:.1f} cm" if wavelength_m else f"{span(array):.2f} wl"
        sidelobe = "-" if math.isnan(rating.sidelobe_db) else f"{rating.sidelobe_db:.1f} dB"
        mismatch = "-" if math.isnan(rating.imitation.mismatch) else f"{rating.imitation.mismatch:.0%}"
        beam, accuracy = _degrees(rating.beam_width_deg), _degrees(rating.std_deg)
        print(row(name, length, beam, sidelobe, accuracy, mismatch, _ambiguities(array, rating)))
    print()
    for note in (*_explanations(layouts, band, conditions), *notes):
        print(textwrap.fill(note, _WIDTH, break_on_hyphens=False))
    _print_positions(layouts, ratings, wavelength_m)


def template_note(radii_m: Sequence[float]) -> str:
    if radii_m:
        others = " or ".join(f"{radius_m * 1000:.0f}" for radius_m in radii_m[1:])
        also = f" A radius of {others} mm suits too, with a wider beam." if others else ""
        return f"On the KrakenSDR's paper template, use the radius of {radii_m[0] * 1000:.0f} mm.{also}"
    ranges = ", ".join(
        "{:.0f} mm for {:.0f} to {:.0f} MHz".format(radius_m * 1000, *np.divide(template_band(radius_m), 1e6))
        for radius_m in TEMPLATE_RADII_M
    )
    return f"No radius of the KrakenSDR's paper template suits this plan. It has {ranges}."


def _explanations(layouts: Mapping[str, Array], band: Band | None, conditions: str) -> list[str]:
    straight = [is_straight(array) for array in layouts.values()]
    where = "at broadside" if all(straight) else "at a line's broadside, or in another shape's worst direction"
    notes = [
        f"Accuracy: rms error for one source {where}, with {conditions}.",
        f"Mismatch: how much of a source's wave two others cannot imitate. Under {LEAST_MISMATCH:.0%} fails.",
        "A higher sidelobe needs better calibration." + " No straight array can tell front from back." * any(straight),
    ]
    lowest_hz, highest_hz = band or (1, 1)
    if lowest_hz < highest_hz:
        notes.insert(0, f"Each figure is the worst from {lowest_hz / 1e6:g} to {highest_hz / 1e6:g} MHz.")
    closest = COUPLING_DISTANCE * highest_hz / lowest_hz * (1 - 1e-9)
    if crowded := [name for name, array in layouts.items() if pdist(array.positions).min() < closest]:
        notes.append(f"Antennas under {COUPLING_DISTANCE} wavelengths apart disturb each other: {', '.join(crowded)}.")
    return notes


def _placement(array: Array, wavelength_m: float | None) -> dict[str, object]:
    line, radius = _grid_of(array), _radius_of(array)
    spacing_m = line.spacing * wavelength_m if line and wavelength_m else None
    return {
        "elements": line.elements if line else None,
        "spacing": line.spacing if line else None,
        "spacing_m": spacing_m,
        "positions_cm": line.elements * spacing_m * 100 if line and spacing_m else None,
        "radius_m": radius * wavelength_m if radius and wavelength_m else None,
        "xy_m": array.positions * wavelength_m if wavelength_m else None,
        "xy_wavelengths": array.positions,
    }


def _grid_of(array: Array) -> SparseArray | None:
    """The grid that the antennas stand on, also when their response has been learned."""
    nominal = nominal_of(array)
    return nominal if isinstance(nominal, SparseArray) else None


def _radius_of(array: Array) -> float | None:
    """In wavelengths, if the array is a circle with antenna 0 forward and the others clockwise."""
    places = array.positions @ [1, 1j]
    even = places[0].real * np.exp(-2j * np.pi * np.arange(array.sensors) / array.sensors)
    return float(places[0].real) if array.sensors > 2 and places[0].real > 0 and np.allclose(places, even) else None


def _ambiguities(array: Array, rating: Rating) -> str:
    found = []
    if rating.unambiguous_deg < (90 if is_straight(array) else 180):
        found.append(f"beyond +-{rating.unambiguous_deg:.0f} deg")
    if rating.sidelobe_db > _GHOST_DB:
        found.append("ghosts likely")
    if rating.imitation.fails:
        found.append("two imitate a third")
    line = _grid_of(array)
    if not found and line and math.isclose(line.step * line.spacing, 0.5, rel_tol=0.01):
        found.append("only at endfire")
    return ", ".join(found) or "none"


def _degrees(value: float) -> str:
    """With two digits that count, and at least one decimal."""
    return f"{value:.{max(1, 1 - math.floor(math.log10(value)))}f} deg" if 0 < value <= 180 else "-"


def _print_positions(layouts: Mapping[str, Array], ratings: Mapping[str, Rating], wavelength_m: float | None) -> None:
    first_named: dict[tuple[float, ...], str] = {}
    for name, array in layouts.items():
        print(f"\n{name}")
        if line := _grid_of(array):
            gaps = tuple(np.diff(np.sort(line.elements)) * line.spacing)
            if (first := first_named.setdefault(min(gaps, gaps[::-1]), name)) != name and name != YOURS:
                print(f"  the same as {first}")
                continue
        positions, options = _on_a_line(line, wavelength_m) if line else _in_the_plane(array, wavelength_m)
        print(textwrap.fill(positions, _WIDTH, initial_indent="  ", subsequent_indent="  "))
        # These options would lose what a learned array knows.
        if options and not hasattr(array, "nominal"):
            print(f"  {options}")
        if ratings[name].imitation.fails:
            one, two, third = map(round, ratings[name].imitation.angles_deg)
            print(f"  Sources at {one} and {two} degrees imitate one at {third}.")
    if wavelength_m is None:
        print("\nAdd --frequency to get the positions in centimetres.")


def _on_a_line(array: SparseArray, wavelength_m: float | None) -> tuple[str, str]:
    """The positions in words, and the options that describe the array."""
    if wavelength_m:
        spacing_cm = array.spacing * wavelength_m * 100
        decimals = max(1, 2 - math.floor(math.log10(spacing_cm)))
        positions = "  ".join(f"{element * spacing_cm:.{decimals}f}" for element in array.elements) + " cm"
        # Rounded down, so that half a wavelength does not come back as a little more, with a warning.
        spacing = f"--spacing-m {math.floor(spacing_cm * 10 ** (decimals + 1)) / 10 ** (decimals + 3):g}"
    else:
        positions = "  ".join(f"{element * array.spacing:g}" for element in array.elements) + " wavelengths"
        spacing = f"--spacing {array.spacing:g}"
    return positions, f"--elements {','.join(map(str, array.elements))} {spacing}"


def _in_the_plane(array: Array, wavelength_m: float | None) -> tuple[str, str]:
    """The same for any other array. Its options are in metres, so without a frequency it has none."""
    scale, unit = (100 * wavelength_m, "cm") if wavelength_m else (1.0, "wavelengths")
    if radius := _radius_of(array):
        apart = math.dist(*array.positions[:2])
        words = f"radius {radius * scale:.4g} {unit}, neighbours {apart * scale:.4g} {unit} apart"
        options = f"--circle {array.sensors},{radius * wavelength_m:g}" if wavelength_m else ""
        return f"{words}; antenna 0 forward, the others clockwise", options
    decimals = max(1, 2 - math.floor(math.log10(scale * min(0.5, span(array)))))
    pairs = "  ".join(f"({x:g},{y:g})" for x, y in (array.positions * scale).round(decimals) + 0.0)
    options = positions_option(array.positions * wavelength_m) if wavelength_m else ""
    return f"{pairs} {unit} (forward,left)", options
