"""A KrakenSDR over the network: keeps the connections up, the radio tuned and the delay bounded."""

from __future__ import annotations

import atexit
import contextlib
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace

from ..checks import hertz, one_of, real_number, whole_number
from .heimdall_v1 import MAX_CHANNELS, ProtocolV1
from .heimdall_v2 import ProtocolV2
from .link import Link, Packet, Stopped

Protocol = ProtocolV1 | ProtocolV2
PROTOCOLS: dict[str, type[Protocol]] = {"v1": ProtocolV1, "v2": ProtocolV2}

_LOWEST_HZ = 24e6
_RETUNE_S = 5.0
"""How long after a request the frames may still show the old frequency."""
STREAMING = "streaming"
STALL_S = 5.0

_RETRY_S = 0.5
_STOP_S = 0.5
_PROBE_S = 1.5
_CONTROL_STALL_S = 10.0
_QUEUE_S = 0.5
_QUEUE_PACKETS = 512

_threads: dict[threading.Thread, threading.Event] = {}
"""Those of every client that have not ended, each with its stop request."""


def in_mhz(frequency_hz: float) -> str:
    return f"{frequency_hz / 1e6:.10g} MHz"


class Tuner:
    """Asks for one frequency at a time, and never for the present one.

    A server that is asked for the frequency that it has may move its tuners' phases without calibrating again.
    """

    def __init__(self, frequency_hz: float | None, highest_hz: float) -> None:
        self._highest_hz = highest_hz
        self._lock = threading.Lock()
        self.wanted_hz = self._last_good_hz = self._checked(frequency_hz)
        """None follows the receiver. A refused change leaves the last frequency that worked."""
        self.refusal: str | None = None
        """Names the frequency last chosen and the cause, if it was refused."""
        self.begin()

    def begin(self) -> None:
        """For a new control connection, behind which the server may have restarted with its own frequency."""
        self._due = True
        self._asked: tuple[float, float] | None = None

    def choose(self, frequency_hz: float | None) -> None:
        with self._lock:
            try:
                self.wanted_hz = self._checked(frequency_hz)
            except ValueError:
                name = in_mhz(frequency_hz) if isinstance(frequency_hz, int | float) else repr(frequency_hz)
                self.refusal = f"{name} was refused: the range is {_LOWEST_HZ / 1e6:g} to {in_mhz(self._highest_hz)}"
                raise
            self.refusal, self._due = None, True
            if frequency_hz is None:
                self._last_good_hz = None

    def next_request(self, protocol: Protocol) -> float | None:
        """The frequency to ask for now, if any. Call `asked` once the server has the request."""
        if self._asked:
            asked_hz, asked_s = self._asked
            if protocol.is_at(asked_hz):
                self._asked = None
            elif time.monotonic() - asked_s > _RETUNE_S and protocol.ready():
                self.refuse("the receiver did not tune to it")
        with self._lock:
            if self._asked or not self._due or not protocol.ready():
                return None
            self._due = False
            return None if self.wanted_hz is None or protocol.is_at(self.wanted_hz) else self.wanted_hz

    def asked(self, frequency_hz: float) -> None:
        self._asked = frequency_hz, time.monotonic()

    def refuse(self, cause: str) -> None:
        """The server has turned the open request down."""
        with self._lock:
            if self._asked and self._asked[0] == self.wanted_hz:
                self.refusal = f"{in_mhz(self._asked[0])} was refused: {cause}"
                # The receiver may have passed through another frequency since the last good one.
                self._due = self.wanted_hz != self._last_good_hz
                self.wanted_hz = self._last_good_hz
            self._asked = None

    def accepts(self, protocol: Protocol) -> bool:
        """Whether the frame just read is from the wanted frequency."""
        with self._lock:
            if self.wanted_hz is not None and not protocol.is_at(self.wanted_hz):
                return False
            self._last_good_hz = self.wanted_hz
            return True

    def _checked(self, frequency_hz: float | None) -> float | None:
        if frequency_hz is None:
            return None
        return round(hertz("frequency_hz (in Hz)", frequency_hz, _LOWEST_HZ, self._highest_hz))


@atexit.register
def _finish_sessions() -> None:
    """Exiting closes the sockets, which must wait until each server has sent what it was asked for."""
    running = dict(_threads)
    for stop in running.values():
        stop.set()
    for thread in running:
        thread.join()


class KrakenClient:
    """Reads on one thread and tunes on another. Nothing connects before `start`.

    Args:
        frequency_hz, gain_db: None leaves the receiver's own, unless that is the 0 dB at which version 1 starts.
        port, control_port: None for the protocol's usual data port, and for the port after that.
        report: called with a log level and a line whenever the reason why data does or does not flow changes.
    """

    def __init__(
        self,
        host: str,
        protocol: str,
        channels: int,
        frequency_hz: float | None = None,
        gain_db: float | None = None,
        port: int | None = None,
        control_port: int | None = None,
        report: Callable[[str, str], None] = lambda _level, _text: None,
    ) -> None:
        if not isinstance(host, str) or len(host.split()) != 1 or "/" in host or host.count(":") == 1:
            raise ValueError(f"host must be a name or an address such as 192.168.1.20, without a port, not {host!r}")
        self._host, self._version = host.strip(), one_of("protocol", protocol, PROTOCOLS)
        self._channels = whole_number("channels", channels, 1, MAX_CHANNELS)
        self._port = whole_number("port", port or PROTOCOLS[protocol].data_port, 1, 65535)
        self._control_port = whole_number("control_port", control_port or self._port + 1, 1, 65535)
        self._report = report
        self._queue: deque[Packet] = deque()
        self._arrived = threading.Condition()
        self._stop = threading.Event()
        self._threads: list[threading.Thread] = []
        self._tuner = Tuner(frequency_hz, PROTOCOLS[protocol].highest_hz)
        self._control_fault: str | None = None
        self._control_open = self._overflowed = self._heard = False
        self.status = "not started"
        """Why no data flows, or "streaming", or which frequency was refused and which flows in its place."""
        self.set_gain_db(gain_db)

    def tells_of_refusal(self, status: str) -> bool:
        """Whether `status` reports that the frequency last chosen was refused."""
        return (refusal := self._tuner.refusal) is not None and status.startswith(refusal)

    def set_frequency_hz(self, frequency_hz: float | None) -> None:
        self._tuner.choose(frequency_hz)

    def set_gain_db(self, gain_db: float | None) -> None:
        self._gain_db = None if gain_db is None else real_number("gain_db", gain_db, 0, 50)

    def start(self) -> None:
        self._stop.set()
        self._queue.clear()
        self._stop, protocol = threading.Event(), PROTOCOLS[self._version]()
        self.status, self._heard = "connecting", False
        earlier, self._threads = self._threads, []
        for session in (self._data_session, self._control_session):
            thread = threading.Thread(target=self._repeat, args=(session, protocol, self._stop, earlier), daemon=True)
            _threads[thread] = self._stop
            self._threads.append(thread)
            thread.start()

    def stop(self) -> None:
        """Returns within half a second. A thread that is connecting, or is owed a frame, ends in the background."""
        self._stop.set()
        end_s = time.monotonic() + _STOP_S
        for thread in self._threads:
            thread.join(max(0, end_s - time.monotonic()))
        self._queue.clear()
        self.status = "stopped"

    def take(self, timeout_s: float) -> Packet | None:
        """The oldest packet that is waiting, or None if none arrives in time."""
        with self._arrived:
            return self._queue.popleft() if self._arrived.wait_for(lambda: self._queue, timeout_s) else None

    @staticmethod
    def _repeat(
        session: Callable[[Protocol, threading.Event], None],
        protocol: Protocol,
        stop: threading.Event,
        earlier: list[threading.Thread],
    ) -> None:
        try:
            # Version 1 serves one client at a time, and the last run may still be taking its leave.
            for thread in earlier:
                thread.join()
            with contextlib.suppress(Stopped):
                while not stop.is_set():
                    session(protocol, stop)
                    stop.wait(_RETRY_S)
        finally:
            del _threads[threading.current_thread()]

    def _data_session(self, protocol: Protocol, stop: threading.Event) -> None:
        where = f"{self._host} port {self._port}"

        def warn(status: str) -> None:
            self._say(stop, "warn", status)

        def stalled() -> None:
            unserved = "check the protocol, and that no other program is using the receiver"
            warn(f"{where} sends nothing; {'Heimdall has stalled' if link.received_bytes else unserved}")

        try:
            link = Link(self._host, self._port, stop, STALL_S, protocol.data_farewell, stalled)
        except ConnectionRefusedError:
            return warn(f"{where} refused the connection; {self._refusal_cure(protocol)}")
        except (OSError, UnicodeError) as error:
            return warn(f"cannot reach {where} ({error}); check the address and the network")
        try:
            with link:
                follows = False
                for packet in protocol.packets(link):
                    self._heard = True
                    follows = not stop.is_set() and self._accept(protocol, stop, packet, follows)
        except ValueError as error:
            protocol.ended(link)
            warn(f"bad data from {where}: {error}; check the protocol and the port")
        except OSError as error:
            known = protocol.ended(link)
            lost = f"lost the connection to Heimdall at {where} ({error.strerror or error}); reconnecting"
            warn(f"{where} {known}" if known else lost)

    def _refusal_cure(self, protocol: Protocol) -> str:
        if self._heard:
            return "Heimdall has stopped or died, so start it again"
        if self._control_open and self._version == "v1":
            return f"Heimdall is running, so {protocol.refused_hint}; if that is done, its data server has died"
        other = "v2" if self._version == "v1" else "v1"
        return f"for Heimdall {self._version}, {protocol.refused_hint}; for {other}, choose that protocol"

    def _accept(self, protocol: Protocol, stop: threading.Event, packet: Packet | str, follows: bool) -> bool:
        """Queue the packet or say why not. `follows` and the result tell whether the last one was queued."""
        if isinstance(packet, str):
            self._say(stop, "info", packet)
            return False
        if len(packet.samples) < self._channels:
            have = f"the receiver has {len(packet.samples)} channels, not {self._channels}"
            self._say(stop, "warn", f"{have}; lower the channel count")
            return False
        wanted_hz, accepted = self._tuner.wanted_hz, self._tuner.accepts(protocol)
        present = f"the receiver is at {in_mhz(packet.frequency_hz)}"
        if refusal := self._tuner.refusal:
            self._say(stop, "warn", f"{refusal}; {present}{'' if accepted else ', and its samples are withheld'}")
        elif accepted:
            self._say(stop, "info", STREAMING)
        elif wanted_hz:
            waiting, fault = f"{present}, not yet at {in_mhz(wanted_hz)}", self._control_fault
            self._say(stop, "warn" if fault else "info", f"{waiting}; {fault}" if fault else waiting)
        if accepted:
            self._enqueue(replace(packet, samples=packet.samples[: self._channels], follows=follows and packet.follows))
        return accepted

    def _enqueue(self, packet: Packet) -> None:
        room = max(2, min(_QUEUE_PACKETS, int(_QUEUE_S * packet.sample_rate_hz / packet.samples.shape[1])))
        with self._arrived:
            if full := len(self._queue) >= room:
                # Dropping all at once leaves one gap. Dropping one at a time would leave no run as long as a frame.
                self._queue.clear()
            self._queue.append(replace(packet, follows=False) if full else packet)
            self._arrived.notify()
        if full and not self._overflowed:
            self._overflowed = True
            self._report("warn", "the flowgraph is slower than the receiver, so samples are lost; lighten it")

    def _control_session(self, protocol: Protocol, stop: threading.Event) -> None:
        def fail(cause: object) -> None:
            fault = f"control port {self._control_port} fails ({cause}), so frequency and gain cannot be set"
            if self.status == STREAMING and fault != self._control_fault and not stop.is_set():
                self._report("warn", fault)
            self._control_fault = fault

        farewell = protocol.control_farewell
        try:
            with Link(
                self._host, self._control_port, stop, _CONTROL_STALL_S, farewell, lambda: fail("no reply")
            ) as link:
                self._control_open = True
                self._control(protocol, link)
        except (OSError, ValueError) as error:
            fail(getattr(error, "strerror", None) or error)
        finally:
            self._control_open = False

    def _control(self, protocol: Protocol, link: Link) -> None:
        protocol.greet(link)
        self._tuner.begin()
        sent_db = None
        while True:
            ready, wanted_db = protocol.ready(), self._gain_db
            if frequency_hz := self._tuner.next_request(protocol):
                protocol.tune(link, frequency_hz)
                self._tuner.asked(frequency_hz)
            if wanted_db is None and sent_db is None and ready and (wanted_db := protocol.missing_gain_db()):
                self._report("info", f"the receiver's gain was 0 dB and none is given, so it is set to {wanted_db} dB")
            if ready and wanted_db is not None and wanted_db != sent_db:
                sent_db = wanted_db
                protocol.set_gain(link, wanted_db)
            for complaint in protocol.listen(link):
                if complaint.of_frequency:
                    self._tuner.refuse(f"Heimdall says {complaint.text}")
                else:
                    self._report("warn", f"the receiver refused a setting: {complaint.text}")
            self._control_fault = None

    def _say(self, stop: threading.Event, level: str, status: str) -> None:
        if status != self.status and not stop.is_set():
            self.status = status
            self._report(level, status)


def probe(host: str, port: int | None, versions: Iterable[str] = ("v2", "v1")) -> str | None:
    """The first of `versions` that answers. `port` is the data port, if it is not the usual one.

    It asks at the control port, since version 1 takes only one data client. There version 2 speaks first, and
    version 1 never does.
    """
    for version in versions:
        address = host, (port or PROTOCOLS[version].data_port) + 1
        with contextlib.suppress(OSError, UnicodeError), socket.create_connection(address, _PROBE_S) as link:
            found = version
            if port:
                try:
                    found = "v2" if link.recv(1) else ""
                except TimeoutError:
                    found = "v1"
            if found == "v1":
                link.sendall(ProtocolV1.control_farewell)
            if found and found in versions:
                return found
    return None
