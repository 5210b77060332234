"""The tuning sequence, on a stand-in that holds each call to gr-uhd's own signatures. No device is opened."""

import re
import time
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import gr, wlidoa
from gnuradio.wlidoa.blocks.support.diagnostics import diagnostics_of
from stream_tools import RATE, running, tag, tags_of, tap, wait_for

uhd = pytest.importorskip("gnuradio.uhd")
REAL_SOURCE = uhd.usrp_source
TYPES = {"str": str, "bool": bool, "int": int, "float": int | float}


def fits_real_signature(name, args):
    for parameters in re.findall(rf"{name}\(self: [\w.]+(.*)\) ->", getattr(REAL_SOURCE, name).__doc__):
        wanted = re.findall(r", \w+: ([\w.]+)( =)?", parameters)
        kinds = [TYPES.get(kind) or getattr(uhd, kind.split(".")[-1], type(None)) for kind, _ in wanted]
        if sum(not default for _, default in wanted) <= len(args) <= len(wanted) and all(map(isinstance, args, kinds)):
            return True
    return False


class StandIn(gr.sync_block):
    """Each sample is its own device time, in samples. It streams only as far as its clock has run.

    As in UHD, a DSP frequency is written only if it has changed, and only a timed write aligns a channel's phase.
    """

    model = "X310"

    def __init__(self, _address, stream_args):
        gr.sync_block.__init__(self, "stand_in", None, [np.complex64] * len(stream_args.channels))
        self.calls, self.now, self.frequency_hz, self.failing = [], 0, 0, None
        self.timed, self.dsp_hz, self.aligned = False, {}, {}
        StandIn.last = self

    def __getattr__(self, name):
        if hasattr(gr.block, name) or not hasattr(REAL_SOURCE, name):
            return super().__getattr__(name)
        return lambda *args: self.call(name, args)

    def call(self, name, args):
        assert fits_real_signature(name, args), (name, args)
        if name == self.failing:
            raise RuntimeError("no answer")
        self.calls.append((name, *args))
        if name == "set_center_freq":
            request, channel = args
            self.frequency_hz = request.target_freq
            dsp_hz = request.dsp_freq if request.dsp_freq_policy == uhd.tune_request.POLICY_MANUAL else -123.0
            if dsp_hz != self.dsp_hz.get(channel):
                self.dsp_hz[channel], self.aligned[channel] = dsp_hz, self.timed
        if name.endswith("_command_time"):
            self.timed = name == "set_command_time"
        return {
            "get_num_mboards": 1,
            "get_usrp_info": {"mboard_id": self.model},
            "get_samp_rate": RATE,
            "get_freq_range": uhd.meta_range(10e6, 6e9, 1.0),
            "get_center_freq": self.frequency_hz,
            "get_time_now": uhd.time_spec(self.now / RATE),
            "set_center_freq": SimpleNamespace(target_rf_freq=self.frequency_hz + 5e6, actual_dsp_freq=-123.0),
        }.get(name)

    def work(self, _input_items, output_items):
        origin = self.nitems_written(0)
        count = min(len(output_items[0]), self.now - origin)
        if origin == 0 and count:
            self.add_item_tag(0, tag(0, "rx_time", 0.0))
        for output in output_items:
            output[:count] = origin + np.arange(count)
        time.sleep(0.005)
        return count


@pytest.fixture(autouse=True)
def no_device(monkeypatch):
    monkeypatch.setattr(uhd, "usrp_source", StandIn)


def calls(*names):
    return [call for call in StandIn.last.calls if call[0] in names]


def test_stand_in_knows_a_wrong_call():
    assert fits_real_signature("set_lo_source", ("internal", "all", 0))
    assert not fits_real_signature("set_lo_source", ("internal", 0))


def test_twinrx_shares_its_lo_before_tuning_and_ends_on_one_timed_tune():
    wlidoa.usrp_source(4, RATE, 915e6, subdevices="A:0 A:1 B:0 B:1", antenna="RX1", reference="external")
    assert [call[1] for call in calls("set_lo_source")] == ["internal", "companion", "external", "external"]
    assert calls("set_lo_export_enabled") == [("set_lo_export_enabled", True, uhd.ALL_LOS, 0)]
    order = ["set_clock_source", "set_subdev_spec", "set_samp_rate", "set_time_unknown_pps", *["set_lo_source"] * 4]
    order += [*["set_center_freq"] * 5, "set_command_time", *["set_center_freq"] * 4, "clear_command_time"]
    assert [call[0] for call in calls(*order)] == order
    tunes = calls("set_center_freq")
    assert [call[2] for call in tunes] == [0, *[0, 1, 2, 3] * 2]
    for _, request, _ in tunes[5:]:
        assert (request.rf_freq, request.dsp_freq) == (920e6, -123)
        assert request.rf_freq_policy == request.dsp_freq_policy == uhd.tune_request.POLICY_MANUAL
    assert calls("set_command_time")[0][1].get_real_secs() == pytest.approx(0.1)


def test_every_tune_ends_with_a_timed_write_to_every_down_converter():
    source = wlidoa.usrp_source(4, RATE, 915e6)
    assert list(StandIn.last.aligned.values()) == [True] * 4
    source.set_frequency_hz(868e6)
    assert list(StandIn.last.aligned.values()) == [True] * 4 and set(StandIn.last.dsp_hz.values()) == {-123}


@pytest.mark.parametrize(("sharing", "address"), [("external", "addr=a"), ("twinrx", "rx_lo_source=external")])
def test_an_n310_needs_its_lo_source_in_the_address(monkeypatch, sharing, address):
    monkeypatch.setattr(StandIn, "model", "n310")
    with pytest.raises(ValueError, match="rx_lo_source=external"):
        wlidoa.usrp_source(4, RATE, 915e6, device_address=address, lo_sharing=sharing)
    wlidoa.usrp_source(4, RATE, 915e6, lo_sharing="none")


@pytest.mark.parametrize(("model", "frequency_hz"), [("n310", 299e6), ("n320", 449e6)])
def test_a_frequency_at_which_the_lo_is_not_shared_is_named(monkeypatch, model, frequency_hz):
    monkeypatch.setattr(StandIn, "model", model)
    source = wlidoa.usrp_source(2, RATE, 450e6, device_address="addr=a, rx_lo_source=external", lo_sharing="external")
    assert not diagnostics_of([source._gate]) and bool(calls("set_lo_source")) == (model == "n320")
    source.set_frequency_hz(frequency_hz)
    assert "not shared" in diagnostics_of([source._gate])[0].text


def test_front_end_without_lo_controls_is_only_tuned():
    source = wlidoa.usrp_source(2, RATE, 915e6, lo_sharing="none")
    source.set_frequency_hz(915e6)
    source.set_frequency_hz(1.0)
    assert not calls("set_lo_source", "set_lo_export_enabled") and len(calls("set_command_time")) == 1


def test_samples_from_before_a_change_has_settled_never_come_out():
    graph, source = gr.top_block(), wlidoa.usrp_source(2, RATE, 915e6)
    usrp, (sink, _) = StandIn.last, tap(graph, source, 2)

    def stream_until(now):
        usrp.now = now
        wait_for(lambda: sink.data()[-1:] == [now - 1])

    with running(graph):
        stream_until(20_000)
        source.set_frequency_hz(868e6)
        stream_until(40_000)
        usrp.failing = "set_command_time"
        source.set_frequency_hz(433e6)
        usrp.failing = None
        source.set_gain_db(10)  # must not reopen the gate on a half-tuned device
        usrp.now = 60_000
        wait_for(lambda: usrp.nitems_written(0) == 60_000)
        source.set_frequency_hz(433e6)
        stream_until(80_000)
    samples = np.real(sink.data())
    starts = [0, *(np.flatnonzero(np.diff(samples) > 1) + 1)]
    np.testing.assert_allclose(samples[starts], [10_000, 30_000, 70_000], atol=1)
    assert tags_of(sink, "rx_freq") == list(zip(starts, [915e6, 868e6, 433e6], strict=True))
    np.testing.assert_allclose([sum(value) * RATE for _, value in tags_of(sink, "rx_time")], samples[starts], atol=0.01)


def test_missing_device_and_impossible_rate_name_their_cure(monkeypatch):
    with pytest.raises(ValueError, match="nearest rate, 100000"):
        wlidoa.usrp_source(2, 101e3, 915e6)

    def missing(*_args):
        raise RuntimeError("LookupError: KeyError: No devices found for ----->\nEmpty Device Address")

    monkeypatch.setattr(uhd, "usrp_source", missing)
    with pytest.raises(OSError, match=r"No devices found.*uhd_find_devices"):
        wlidoa.usrp_source(2, RATE, 915e6, device_address="odd; name")
