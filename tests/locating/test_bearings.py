import os
import re
from pathlib import Path

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.experiments.accuracy_town import collars
from map_tools import bearing_deg, miss_m, moved


def sighted(source, bearings_deg, ranges_m):
    """The latitudes, longitudes and true bearings of observers around `source`."""
    places = [moved(source, *where) for where in np.broadcast(bearings_deg, ranges_m)]
    return *np.transpose(places), np.array([bearing_deg(place, source) for place in places])


@pytest.mark.parametrize("source", [(48.1, 11.5), (-17.0, 180.0), (89.999, -60.0), (-89.9999, 0.0)])
@pytest.mark.parametrize("std_deg", [None, 2])
@pytest.mark.parametrize("around_deg", [[10, 100], [10, 80, 200], [0, 30, 60, 90, 120]])
def test_exact_bearings_meet_at_the_transmitter(source, std_deg, around_deg):
    fix = wlidoa.locate(*sighted(source, around_deg, 800), std_deg)
    assert miss_m(fix, source) < 5 and abs(fix.longitude_deg) <= 180


def test_works_across_an_ocean():
    fix = wlidoa.locate(*sighted((20, -40), [40, 130, 290], [3e6, 4e6, 2e6]), 1)
    assert miss_m(fix, (20, -40)) < 5e3 and 50e3 < fix.radius_m < 300e3


@pytest.mark.parametrize(("std_deg", "given"), [(3, True), (8, False)])
def test_the_circle_holds_the_transmitter_about_as_often_as_it_says(std_deg, given):
    rng, ratios = np.random.default_rng(0), []
    for _ in range(25):
        *places, bearings_deg = sighted((5, 5), rng.uniform(0, 360, 6), rng.uniform(300, 1500, 6))
        fix = wlidoa.locate(*places, rng.normal(bearings_deg, std_deg), std_deg if given else None)
        ratios.append(miss_m(fix, (5, 5)) / fix.radius_m)
    assert np.mean(np.less(ratios, 1)) >= 0.85 and np.median(ratios) > 0.2


def test_one_wild_bearing_does_little_harm():
    *places, bearings_deg = sighted((5, 5), [0, 70, 140, 210, 280], 1000)
    assert miss_m(wlidoa.locate(*places, bearings_deg + np.array([1, -2, 75, 0, 1])), (5, 5)) < 50


@pytest.mark.parametrize("std_deg", [None, 2])
@pytest.mark.parametrize(
    ("along_deg", "bearings_deg"),
    [(90, [0, 0, 0]), (0, [0, 0, 0]), (90, [350, 0, 10])],
    ids=["parallel", "in line", "apart"],
)
def test_bearings_that_do_not_cross_give_a_huge_circle(along_deg, bearings_deg, std_deg):
    places = np.transpose([moved((5, 5), along_deg, distance_m) for distance_m in (0, 200, 400)])
    assert wlidoa.locate(*places, bearings_deg, std_deg).radius_m > 20e3


def test_one_place_gives_no_fix():
    assert wlidoa.locate([], [], []) is wlidoa.locate(1, 2, 3) is wlidoa.locate([1, 1], [2, 2], [30, 50]) is None


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 2], [1, 2], [5]), "one place for each"),
        (([1, 100], [1, 2], [5, 6]), "latitudes_deg"),
        (([1, 2], [1, 2], [5, np.nan]), "bearings_deg"),
        (([1, 2], ["a", "b"], [5, 6]), "longitudes_deg"),
        (([1, 2], [1, 2], [5, 6], 0), "std_deg"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        wlidoa.locate(*arguments)


def test_the_manuals_example_prints_what_its_comment_says(capsys):
    page = (Path(__file__).parents[2] / "docs" / "reference" / "locating.md").read_text()
    program = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    exec(program, {})
    assert capsys.readouterr().out == program.rpartition("# ")[2]


@pytest.mark.skipif("WLIDOA_REAL_DATA" not in os.environ, reason="WLIDOA_REAL_DATA is not set")
def test_measured_bearings_do_as_well_as_least_squares_and_are_covered():
    path = Path(os.environ["WLIDOA_REAL_DATA"]) / "collars" / "bearings.csv"
    misses_m, radii_m, least_squares_m = np.transpose(collars(path))
    assert np.median(misses_m) <= 1.1 * np.median(least_squares_m) and np.mean(misses_m <= radii_m) >= 0.85
