import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.experiments import accuracy
from gnuradio.wlidoa.simulation.scenes import random_array


@pytest.fixture
def radar(real_data):
    return np.load(real_data / "radar86" / "two_reflectors.npy")


@pytest.mark.parametrize("sensors", [10, 12, 20, 40, 86])
def test_radar_has_two_reflectors(radar, sensors):
    draws = range(1 if sensors == 86 else 20)
    assert np.mean([accuracy.radar(radar, sensors, np.random.default_rng(k)) for k in draws]) >= 0.9


@pytest.mark.parametrize("seed", range(4))
def test_the_papers_method_on_25_radar_elements_without_a_noise_level(radar, seed):
    array = random_array(86, 25, np.random.default_rng(seed))
    result = wlidoa.estimate(radar[:, array.elements], array, "wli-emac")
    np.testing.assert_allclose(np.sort(result.angles_deg[np.argsort(-result.powers_db)[:2]]), [-7, 0], atol=0.5)


def test_usrp_is_ok_despite_its_phase_errors(real_data):
    ok, errors_deg, *_ = accuracy.labelled(real_data / "usrp4", accuracy.USRP).T
    assert ok.sum() >= 11 and np.median(errors_deg) <= 2.3


def test_a_hopeless_array_is_never_confidently_wrong(real_data):
    assert not accuracy.kerberos(real_data / "kerberos4")[:, 1].any()


def test_bluetooth_lines_whose_errors_vary_from_packet_to_packet(real_data):
    usable, misleading = accuracy.bluetooth_lines(real_data / "ble_lines4").sum(axis=0)
    assert usable >= 23 and misleading <= 1


def test_a_bluetooth_circle_outdoors(real_data):
    ok, errors_deg, *_ = accuracy.labelled(real_data / "ble_circle8", accuracy.BLUETOOTH).T
    assert ok.mean() >= 0.9 and np.median(errors_deg) <= 6
