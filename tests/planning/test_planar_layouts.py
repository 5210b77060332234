from dataclasses import astuple

import numpy as np
import pytest
from gnuradio.wlidoa import AntennaArray, SparseArray
from gnuradio.wlidoa.arrays.base import SPEED_OF_LIGHT_M_S
from gnuradio.wlidoa.planning import layouts
from gnuradio.wlidoa.planning.rating import rate_layout
from scipy.spatial.distance import pdist


def test_a_dense_circle_has_the_pattern_of_a_bessel_function():
    radius = 1.5
    rating = rate_layout(AntennaArray.circle(48, radius, SPEED_OF_LIGHT_M_S), 10, 1, 0)
    # J0(4 pi r sin(angle / 2)) has half its power at 1.1264, and a first sidelobe of 0.4028.
    assert rating.beam_width_deg == pytest.approx(np.degrees(4 * np.arcsin(1.1264 / (4 * np.pi * radius))), rel=0.005)
    assert rating.sidelobe_db == pytest.approx(20 * np.log10(0.4028), abs=0.03)
    assert rating.std_deg == pytest.approx(np.degrees(1 / (2 * np.pi * radius * np.sqrt(10 * 48))), rel=1e-3)
    assert rating.unambiguous_deg == 180


@pytest.mark.parametrize("axes", [[0, 1], [1, 0]])
def test_a_line_rates_the_same_on_and_off_the_grid(axes):
    line = SparseArray([0, 2, 7, 8, 11])
    on, off = (rate_layout(a, 10, 10, 0.1) for a in (line, AntennaArray(line.positions[:, axes], SPEED_OF_LIGHT_M_S)))
    assert astuple(off)[:4] == pytest.approx(astuple(on)[:4], rel=0.01)
    assert off.imitation.mismatch == pytest.approx(on.imitation.mismatch, abs=0.01)


def test_aliases_off_the_grid_narrow_the_sector():
    array = AntennaArray([[0, 0], [0, 1], [0, 3]], SPEED_OF_LIGHT_M_S)
    assert rate_layout(array, 10, 1, 0).unambiguous_deg == pytest.approx(30, abs=2)


def test_a_range_finds_a_weak_frequency_between_its_ends():
    def rating(highest_hz, band=None):
        return rate_layout(AntennaArray.circle(6, 0.3, highest_hz), 10, 1, 0, band)

    low, high, both = rating(300e6), rating(480e6), rating(480e6, (300e6, 480e6))
    assert (low.imitation.fails, high.imitation.fails, both.imitation.fails) == (False, False, True)
    assert (both.beam_width_deg, both.std_deg) == pytest.approx((low.beam_width_deg, low.std_deg), rel=1e-3)
    assert both.sidelobe_db >= max(low.sidelobe_db, high.sidelobe_db)


@pytest.mark.parametrize("propose", [layouts.circle, layouts.free])
@pytest.mark.parametrize(("sensors", "length_m"), [(5, np.inf), (8, 0.7)])
def test_proposals_fit_and_pass_over_the_range(propose, sensors, length_m):
    array = propose(sensors, (400e6, 470e6), length_m)
    rating = rate_layout(array, 10, 1, 0, (400e6, 470e6))
    assert (array.sensors, rating.unambiguous_deg, rating.imitation.fails) == (sensors, 180, False)
    assert rating.sidelobe_db < -4.95
    assert pdist(array.positions_m).max() <= length_m + 1e-9
    assert pdist(array.at_frequency(400e6).positions).min() >= 0.2


def test_the_ranges_of_the_template():
    bands = [layouts.template_band(radius_m) for radius_m in layouts.TEMPLATE_RADII_M]
    assert np.ravel(bands) / 1e6 == pytest.approx([510, 1275, 340, 850, 255, 638, 204, 510], abs=0.6)
    assert layouts.template_radii_m((400e6, 470e6), length_m=0.45) == [0.2, 0.15]
