"""The C++ core's special functions against SciPy's."""

import numpy as np
import pytest
from gnuradio.wlidoa import AntennaArray
from gnuradio.wlidoa.arrays.antennas import dipole_coupling
from gnuradio.wlidoa.bindings import native
from scipy.spatial.distance import pdist, squareform
from scipy.special import gammaincinv


@pytest.mark.parametrize("shape", [0.5, 1, 1.5, 4, 12, 100, 2e3, 32767.5, 3e5])
@pytest.mark.parametrize("probability", [0.003, 0.997])
def test_gamma_quantiles(shape, probability):
    assert native.gamma_quantile(shape, probability) == pytest.approx(gammaincinv(shape, probability), rel=1e-4)


@pytest.mark.parametrize("radius_m", [0.03, 0.2, 3])
def test_the_dipoles_coupling_is_the_closed_form(radius_m):
    distances = squareform(pdist(AntennaArray.circle(6, radius_m, 433.92e6).positions))
    np.testing.assert_allclose(native.dipole_coupling(distances), dipole_coupling(distances), atol=3e-3)
