"""A frequency or a rate that was typed in another unit than Hz is named, wherever it is given."""

import warnings

import numpy as np
import pytest
from band_tools import CIRCLE
from gnuradio import wlidoa
from gnuradio.wlidoa.cli import main
from gnuradio.wlidoa.station.settings import StationSettings

NOISE = np.random.default_rng(0).standard_normal((20_000, 10)).view(complex)


@pytest.mark.parametrize(("typed", "words"), [(433.92, "write 433.92e6"), (5800, "write 5800e6"), (433920, "in Hz")])
@pytest.mark.parametrize(
    "make",
    [lambda hz: wlidoa.AntennaArray.circle(5, 0.2, hz), lambda hz: wlidoa.SparseArray.from_metres([0, 1, 3], 0.3, hz)],
)
def test_an_array_warns_of_a_frequency_that_is_far_too_low(make, typed, words):
    with pytest.warns(UserWarning, match=words):
        make(typed)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        make(14e6)


@pytest.mark.parametrize(
    "call",
    [
        lambda: wlidoa.scan(NOISE, CIRCLE, 250e3, frequency_hz=2.4),
        lambda: wlidoa.signal_finder(CIRCLE, 2.4),
        lambda: wlidoa.snapshots(CIRCLE, 2.4),
        lambda: wlidoa.calibration(CIRCLE, 2.4),
        lambda: wlidoa.band_source(CIRCLE, 2.4),
        lambda: wlidoa.sla_stream_source(CIRCLE, 2.4, [0]),
        lambda: wlidoa.recorder("unused", CIRCLE, 1e6, frequency_hz=2.4),
        lambda: StationSettings().with_typed({"watch": [102.4]}),
        lambda: wlidoa.kraken_source(frequency_hz=102.4),
    ],
)
def test_functions_and_blocks_name_megahertz(call):
    with warnings.catch_warnings(), pytest.raises((UserWarning, ValueError), match=r"2\.4 MHz, write (10)?2\.4e6"):
        warnings.simplefilter("error")
        call()


@pytest.mark.parametrize(
    ("options", "words"), [("--sample-rate 2.4", "write 2.4e6"), ("--sample-rate 1M --offset 0.1", "0.1MHz")]
)
def test_commands_name_megahertz(tmp_path, capsys, options, words):
    np.save(tmp_path / "x.npy", NOISE)
    main(["estimate", str(tmp_path / "x.npy"), "--elements", "0,1,2,3,4", *options.split()])
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(("channel", "words"), [("1090", "1090MHz"), ("0.1", "0.1MHz"), ("434M:12.5", "12.5kHz")])
def test_a_channel_without_its_unit_is_named(tmp_path, capsys, channel, words):
    np.save(tmp_path / "x.npy", NOISE)
    main(["scan", str(tmp_path / "x.npy"), "--elements", "0,1,2,3,4", "--sample-rate", "250k", "--ignore", channel])
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("offset_hz", "bandwidth_hz", "words"),
    [(433.95e6, 1e4, "distance from the tuned frequency"), (1e4, 12.5, "12.5 kHz, write 12.5e3")],
)
def test_a_band_in_other_terms_is_named(offset_hz, bandwidth_hz, words):
    with pytest.raises(ValueError, match=words):
        wlidoa.snapshots(CIRCLE, 2.4e6, offset_hz=offset_hz, bandwidth_hz=bandwidth_hz)
