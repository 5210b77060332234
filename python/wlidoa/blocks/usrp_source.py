"""The Coherent USRP Source block: gr-uhd's source with a shared LO and timed tuning."""

from __future__ import annotations

import contextlib
import math
import re
import threading
import time
from collections.abc import Iterator

import numpy as np
from gnuradio import gr, uhd

from ..arrays.base import MAX_SENSORS
from ..checks import hertz, one_of, real_number, whole_number
from ..radios.kraken_client import in_mhz
from .support.base import ends_on_error, keep_alive, log, survives_error
from .support.diagnostics import post, posting_refusal
from .support.streams import StreamState, add_tags, ask_for_large_input, chunk_items, enlarge_outputs, time_pmt

LO_SHARING = ("twinrx", "external", "none")
_COMMAND_LEAD_S = 0.1
"""How far ahead a timed tune is set, as UHD's manual does."""
_SETTLE_S = 0.1
_DETUNE_HZ = 1e3
_N310_SHARED_FROM_HZ, _N320_SHARED_FROM_HZ = 300e6, 450e6
"""Below these, each radio adds an LO of its own to the external one."""


class usrp_source(gr.hier_block2):
    """Receives from one or more USRPs, and puts out one stream of complex samples for each channel.

    The channels share a local oscillator (LO) or are tuned at one instant, so their phases differ by constants. A
    Calibration block removes those. Samples that were taken while the radio tuned or settled are left out.

    Args:
        channels: how many channels to open.
        sample_rate: the samples a second on each channel. The device must be able to make this rate exactly.
        frequency_hz, gain_db: the frequency to tune to and the gain, for all channels.
        device_address: UHD's device arguments, such as "addr=192.168.10.2".
        subdevices: UHD's subdevice specification; empty for the device's own.
        antenna: the connector of every channel; empty for the device's own.
        lo_sharing: "twinrx" to feed all channels from channel 0's LO, "external" for an LO from outside,
            "none" for front ends without such controls.
        reference: where the 10 MHz and the PPS come from: "internal", "external" or "gpsdo".
    """

    def __init__(
        self,
        channels: int,
        sample_rate: float,
        frequency_hz: float,
        gain_db: float = 40.0,
        device_address: str = "",
        subdevices: str = "",
        antenna: str = "",
        lo_sharing: str = "twinrx",
        reference: str = "internal",
    ) -> None:
        self._channels = range(whole_number("channels", channels, 2, MAX_SENSORS))
        sample_rate = hertz("sample_rate", sample_rate)
        frequency_hz, gain_db = _checked_frequency(frequency_hz), real_number("gain_db", gain_db)
        one_of("lo_sharing", lo_sharing, LO_SHARING)
        one_of("reference", reference, ("internal", "external", "gpsdo"))
        count = len(self._channels)
        gr.hier_block2.__init__(
            self, "usrp_source", gr.io_signature(0, 0, 0), gr.io_signature(count, count, gr.sizeof_gr_complex)
        )
        self._lock = threading.Lock()
        self._gate = _Gate(count, sample_rate)
        with _explained(f"open {count} channels of {device_address!r}; check the address with uhd_find_devices"):
            self._usrp = uhd.usrp_source(device_address, uhd.stream_args("fc32", channels=list(self._channels)))
        with _explained("set up the device; check the subdevices, the antenna and the reference's cables"):
            self._set_up(sample_rate, subdevices, antenna, reference)
        with _explained("share the LO; choose the LO sharing 'none' for a front end without LO controls"):
            self._share_lo(lo_sharing, device_address)
        self._set_gain(gain_db)
        self._tune(frequency_hz)
        for channel in self._channels:
            self.connect((self._usrp, channel), (self._gate, channel), (self, channel))

    @survives_error
    def set_frequency_hz(self, frequency_hz: float) -> None:
        # Companion repeats a setter when any variable in it changes, and a needless tune could move the phases.
        with posting_refusal(self._gate, "frequency", withdraws=True):
            if _checked_frequency(frequency_hz) != self._frequency_hz:
                self._tune(frequency_hz)

    @survives_error
    def set_gain_db(self, gain_db: float) -> None:
        with posting_refusal(self._gate, "gain"):
            if real_number("gain_db", gain_db) != self._gain_db:
                self._set_gain(gain_db)

    def _set_up(self, sample_rate: float, subdevices: str, antenna: str, reference: str) -> None:
        usrp = self._usrp
        if reference != "internal":
            usrp.set_clock_source(reference, uhd.ALL_MBOARDS)
            usrp.set_time_source(reference, uhd.ALL_MBOARDS)
        elif usrp.get_num_mboards() > 1:
            raise ValueError("several USRPs need a common 10 MHz and PPS; choose the reference 'external'")
        if subdevices:
            usrp.set_subdev_spec(subdevices, uhd.ALL_MBOARDS)
        usrp.set_samp_rate(sample_rate)
        if not math.isclose(actual := usrp.get_samp_rate(), sample_rate, rel_tol=1e-4):
            raise ValueError(f"the USRP cannot sample at {sample_rate:.9g} Hz; use its nearest rate, {actual:.9g}")
        # set_time_now would leave the radios of one device a few ticks apart.
        usrp.set_time_unknown_pps(uhd.time_spec(0.0))
        if antenna:
            for channel in self._channels:
                usrp.set_antenna(antenna, channel)

    def _share_lo(self, lo_sharing: str, device_address: str) -> None:
        self._shared_from_hz = 0.0
        if lo_sharing == "none":
            return
        arguments = device_address.lower().replace(" ", "")
        model = f"{(self._usrp.get_usrp_info(0) or {}).get('mboard_id', '')},{arguments}".lower()
        if re.search(r"(^|product=)n3[01]0", model):
            # It picks its LO while it is opened. A later call is accepted, and changes nothing.
            if lo_sharing != "external" or "rx_lo_source=external" not in arguments.split(","):
                raise ValueError(
                    "an N310 shares an LO only with the LO sharing 'external' and rx_lo_source=external in its "
                    "device address; give both, or choose the LO sharing 'none'"
                )
            self._shared_from_hz = _N310_SHARED_FROM_HZ
            log(self._gate, "info", "an N310 needs an LO at twice the frequency, and a calibration after each tune")
            return
        if re.search(r"(^|product=)n32[01]", model):
            self._shared_from_hz = _N320_SHARED_FROM_HZ
        for channel in self._channels:
            source = ("internal", "companion")[channel] if lo_sharing == "twinrx" and channel < 2 else "external"
            self._usrp.set_lo_source(source, uhd.ALL_LOS, channel)
        if lo_sharing == "twinrx" and len(self._channels) > 2:
            self._usrp.set_lo_export_enabled(True, uhd.ALL_LOS, 0)

    def _set_gain(self, gain_db: float) -> None:
        self._gain_db = math.nan
        with self._changing(f"set a gain of {gain_db:g} dB; try another"):
            for channel in self._channels:
                self._usrp.set_gain(gain_db, channel)
        self._gain_db = gain_db

    def _tune(self, frequency_hz: float) -> None:
        usrp = self._usrp
        span = usrp.get_freq_range(0)
        if not span.start() <= frequency_hz <= span.stop():
            reach = f"{in_mhz(span.start())} to {in_mhz(span.stop())}"
            raise ValueError(f"this USRP cannot tune to {in_mhz(frequency_hz)}; choose a frequency from {reach}")
        self._frequency_hz = math.nan
        with self._changing(f"tune to {in_mhz(frequency_hz)}; try again"):
            self._gate.frequency_hz = None
            # Every channel gets channel 0's split between LO and DSP, or they would drift apart.
            tuned = usrp.set_center_freq(uhd.tune_request(frequency_hz), 0)
            # The down-converter zeroes its phase only on a timed change, and UHD drops a value that it already has.
            # So the untimed pass stops short. Without that pass, TwinRX may mirror every second channel's spectrum.
            near_hz = tuned.actual_dsp_freq - math.copysign(_DETUNE_HZ, tuned.actual_dsp_freq)
            self._tune_channels(frequency_hz, tuned.target_rf_freq, near_hz)
            usrp.set_command_time(usrp.get_time_now() + uhd.time_spec(_COMMAND_LEAD_S), uhd.ALL_MBOARDS)
            try:
                self._tune_channels(frequency_hz, tuned.target_rf_freq, tuned.actual_dsp_freq)
            finally:
                usrp.clear_command_time(uhd.ALL_MBOARDS)
            # Commands run in order, so whatever comes next would wait behind this one anyway.
            time.sleep(_COMMAND_LEAD_S)
            self._gate.frequency_hz = usrp.get_center_freq(0)
        self._frequency_hz, warning = frequency_hz, None
        if frequency_hz < self._shared_from_hz:
            warning = f"below {in_mhz(self._shared_from_hz)} this USRP's LO is not shared; calibrate after each tune"
            log(self._gate, "warn", warning)
        post(self._gate, "LO", warning)

    def _tune_channels(self, frequency_hz: float, lo_hz: float, dsp_hz: float) -> None:
        request = uhd.tune_request(frequency_hz)
        request.rf_freq_policy = request.dsp_freq_policy = uhd.tune_request.POLICY_MANUAL
        request.rf_freq, request.dsp_freq = lo_hz, dsp_hz
        for channel in self._channels:
            self._usrp.set_center_freq(request, channel)

    @contextlib.contextmanager
    def _changing(self, aim: str) -> Iterator[None]:
        """Shut the gate until the device's clock has passed the change. A failure leaves it shut."""
        with self._lock, _explained(aim):
            self._gate.open_from_s = math.inf
            yield
            self._gate.open_from_s = self._usrp.get_time_now().get_real_secs() + _SETTLE_S


def _checked_frequency(frequency_hz: float) -> float:
    return hertz("frequency_hz", frequency_hz)


@contextlib.contextmanager
def _explained(aim: str) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, LookupError) as error:
        what, cure = aim.rsplit("; ", 1)
        raise OSError(f"UHD could not {what} ({' '.join(str(error).split())}); {cure}") from None


class _Gate(gr.basic_block):
    """Passes the samples taken from a given device time on, and tags each unbroken run.

    gr-uhd puts rx_freq on the next buffer that the host reads, which may have been sampled long before the tune.
    """

    def __init__(self, channels: int, sample_rate: float) -> None:
        gr.basic_block.__init__(self, "usrp_source", [np.complex64] * channels, [np.complex64] * channels)
        keep_alive(self)
        self._stream = StreamState(sample_rate)
        self._unbroken = False
        self.open_from_s = math.inf
        self.frequency_hz: float | None = None
        """None while a tune is under way or has failed."""
        ask_for_large_input(self, chunk_items(sample_rate))
        enlarge_outputs(self, channels, sample_rate)

    def forecast(self, _noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    @ends_on_error
    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        origin, count, done = self.nitems_read(0), min(map(len, (*input_items, *output_items))), 0
        # In this order, a tune that starts in between finds the gate shut.
        frequency_hz, open_from_s = self.frequency_hz, self.open_from_s
        for first, last, broken in self._stream.spans(self, count):
            start = self._first_open(first, last, open_from_s) if frequency_hz else last
            self._unbroken &= start == first and not broken
            if start == last:
                continue
            if not self._unbroken and (sampled := self._stream.time_of(start)):
                tags = {"rx_freq": frequency_hz, "rx_rate": self._stream.sample_rate, "realtime": True}
                add_tags(
                    self, len(output_items), self.nitems_written(0) + done, {"rx_time": time_pmt(*sampled), **tags}
                )
                self._unbroken = True
            for stream, output in zip(input_items, output_items, strict=True):
                output[done : done + last - start] = stream[start - origin : last - origin]
            done += last - start
        self.consume_each(count)
        return done

    def _first_open(self, first: int, last: int, open_from_s: float) -> int:
        if (sampled := self._stream.time_of(first)) is None:
            return last
        early = (open_from_s - sum(sampled)) * self._stream.sample_rate
        return first + math.ceil(min(max(early, 0), last - first))
