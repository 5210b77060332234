"""Serves a simulated KrakenSDR over either Heimdall protocol, on the loopback interface only."""

from __future__ import annotations

import contextlib
import errno
import math
import queue
import select
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..checks import one_of, whole_number
from ..radios import heimdall_v1 as v1
from ..radios import heimdall_v2 as v2
from ..radios.heimdall_v1 import MAX_CHANNELS
from ..radios.kraken_client import PROTOCOLS
from ..radios.link import POLL_S
from .kraken import SimulatedKraken, Stage
from .streams import BLOCK

HOST = "127.0.0.1"
TUNING_RANGE_HZ = (24e6, 1766e6)
_ADC_STD = math.sqrt(2 / 12) / 127.5
"""The noise of rounding I and Q to 8 bits. It is why a gain of 0 dB loses weak signals."""
_FRAME_S = 0.1
_DUMMY_FRAMES = 5
_DUMMIES_A_FRAME = 4
_SYNC_STATES = {
    Stage.UNCALIBRATED: 1,
    Stage.NOISE_SOURCE: 2,
    Stage.ALIGNING: v1.ALIGNING,
    Stage.LOCKED: v1.LOCKED,
    Stage.READY: v1.TRACKING,
}
_STATUS_INTERVAL_S = 0.5
_STATES = {
    Stage.UNCALIBRATED: v2.COOLDOWN,
    Stage.NOISE_SOURCE: v2.MEASURING,
    Stage.ALIGNING: v2.MEASURING,
    Stage.LOCKED: v2.VERIFYING,
    Stage.READY: v2.CONVERGED,
}


class Server:
    """Listens from construction, and serves within a `with` statement."""

    backlog_s = 0.0
    """How much time acquisition makes up for after a delay."""

    def __init__(self, receiver: SimulatedKraken, port: int) -> None:
        self._receiver = receiver
        with contextlib.ExitStack() as opened:
            self._data, self._control = (opened.enter_context(_listen(number)) for number in (port, port and port + 1))
            opened.pop_all()
        self.port, self.control_port = self._data.getsockname()[1], self._control.getsockname()[1]
        self.died = threading.Event()
        """Set when a client has done what would kill the real data server."""
        self._stop, self._cut = threading.Event(), threading.Event()
        self._threads: list[threading.Thread] = []

    def __enter__(self) -> Server:
        for target in (self._keep_time, self._serve_data, self._serve_control):
            self._spawn(target)
        return self

    def __exit__(self, *_error: object) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join()
        self._data.close()
        self._control.close()

    def cut(self) -> None:
        """Close a data connection in the middle of its next frame."""
        self._cut.set()

    def _acquire(self) -> float:
        """Make one frame, and return the seconds until the next."""
        raise NotImplementedError

    def _serve_data(self) -> None:
        raise NotImplementedError

    def _serve_control(self) -> None:
        raise NotImplementedError

    def _keep_time(self) -> None:
        due_s = time.monotonic()
        while not self._stop.wait(max(0.0, due_s - time.monotonic())):
            due_s = max(due_s, time.monotonic() - self.backlog_s) + self._acquire()

    def _spawn(self, target: Callable[..., None], *args: object) -> None:
        thread = threading.Thread(target=target, args=args, daemon=True)
        thread.start()
        self._threads.append(thread)

    def _clients(self, listener: socket.socket) -> Iterator[socket.socket]:
        while not self._stop.is_set():
            try:
                client = listener.accept()[0]
            except OSError:
                continue
            client.settimeout(POLL_S)
            yield client

    def _receive(self, client: socket.socket, patience_s: float = math.inf) -> bytes:
        """What one read gives, as the real servers take it; empty if nothing comes within `patience_s`."""
        end_s = time.monotonic() + patience_s
        while time.monotonic() < end_s:
            with contextlib.suppress(TimeoutError):
                if self._stop.is_set() or not (data := client.recv(1024)):
                    raise ConnectionError
                return data
        return b""

    def _send(self, client: socket.socket, data: bytes) -> None:
        view = memoryview(data)
        while view:
            if self._stop.is_set():
                raise ConnectionError
            with contextlib.suppress(TimeoutError):
                view = view[client.send(view) :]


def _listen(port: int) -> socket.socket:
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        cure = "stop the other emulator or server, or choose" if error.errno == errno.EADDRINUSE else "choose"
        cause = "is in use" if error.errno == errno.EADDRINUSE else "is not allowed"
        raise OSError(f"port {port} {cause}; {cure} another port") from None
    listener.settimeout(POLL_S)
    return listener


class ServerV1(Server):
    """Serves one client a port, holds stale frames, answers late, and dies if it writes to a closed socket."""

    def __init__(self, receiver: SimulatedKraken, port: int) -> None:
        super().__init__(receiver, port)
        receiver.start_at(0.0)
        self._blocks = max(1, round(_FRAME_S * receiver.sample_rate / BLOCK))
        self._frame_s = self.backlog_s = self._blocks * BLOCK / receiver.sample_rate
        self._held: queue.Queue[bytes] = queue.Queue(v1.HELD_FRAMES)
        self._requests: queue.Queue[tuple[bytes, threading.Event]] = queue.Queue()
        self._index = self._dummies = 0
        self._stage = Stage.READY

    def _acquire(self) -> float:
        receiver = self._receiver
        self._index = (self._index + 1) % 2**32
        if self._dummies:
            self._dummies -= 1
            with contextlib.suppress(queue.Full):
                self._held.put_nowait(self._header(0, v1.DUMMY, 0, synced=False))
            return self._frame_s / _DUMMIES_A_FRAME
        before, self._stage = self._stage, receiver.stage
        if self._held.full():
            receiver.skip(self._blocks)
        else:
            self._held.put(self._frame(before))
        if receiver.stage.noise_source != self._stage.noise_source:
            self._dummies = _DUMMY_FRAMES
        # The controller looks at its requests only after a frame with samples.
        with contextlib.suppress(queue.Empty):
            request, done = self._requests.get_nowait()
            self._obey(request)
            done.set()
        return self._frame_s

    def _frame(self, before: Stage) -> bytes:
        capture = self._receiver.capture(self._blocks, _ADC_STD)
        stage = capture.stage
        # The state lags by a frame when the antennas' samples come back, or have just lost their calibration.
        lags = (before, stage) in ((Stage.READY, Stage.UNCALIBRATED), (Stage.LOCKED, Stage.READY))
        header = self._header(
            capture.samples.shape[1],
            v1.CALIBRATION if stage.noise_source else v1.DATA,
            _SYNC_STATES[before if lags else stage],
            synced=stage in (Stage.LOCKED, Stage.READY),
            overdrive=sum(1 << int(channel) for channel in np.flatnonzero(capture.clipped)),
        )
        return b"".join((header, capture.samples.astype("<c8", copy=False).data))

    def _header(self, length: int, frame_type: int, sync_state: int, synced: bool, overdrive: int = 0) -> bytes:
        receiver = self._receiver
        header = v1.Header(
            channels=receiver.channels,
            length=length,
            frequency_hz=round(receiver.frequency_hz),
            sample_rate_hz=round(receiver.sample_rate),
            frame_type=frame_type,
            end_time_ms=round(1000 * time.time()),
            index=self._index,
            overdrive=overdrive,
            gains_db=(receiver.gain_db,) * receiver.channels,
            delay_synced=synced or sync_state == v1.ALIGNING,
            iq_synced=synced,
            sync_state=sync_state,
            noise_source=frame_type == v1.CALIBRATION,
        )
        return v1.encode_header(header)

    def _serve_data(self) -> None:
        for client in self._clients(self._data):
            with client, contextlib.suppress(OSError):
                request = v1.FIRST_REQUEST
                while self._receive(client) == request and self._send_frame(client):
                    request = v1.NEXT_REQUEST
            if self.died.is_set():
                return self._data.close()
            # The real server opens its port anew after each session, which throws out those that were waiting.
            while select.select([self._data], [], [], 0)[0]:
                self._data.accept()[0].close()

    def _send_frame(self, client: socket.socket) -> bool:
        """Whether the session goes on."""
        while self._held.empty():
            if self._stop.wait(POLL_S / 10):
                return False
        frame = self._held.get()
        if cut := self._cut.is_set():
            self._cut.clear()
        try:
            # The real server gets SIGPIPE from most such writes, and here from all.
            if select.select([client], [], [], 0)[0] and not client.recv(1, socket.MSG_PEEK):
                raise BrokenPipeError
            self._send(client, frame[: len(frame) // 2] if cut else frame)
        except OSError:
            if not self._stop.is_set():
                self.died.set()
            return False
        return not cut

    def _serve_control(self) -> None:
        for client in self._clients(self._control):
            with client, contextlib.suppress(OSError):
                while not (request := self._receive(client)).startswith(b"EXIT"):
                    done = threading.Event()
                    # The real server waits for ever after a command that it does not know.
                    if request[:4] in (b"INIT", b"FREQ", b"GAIN", b"AGC ", b"STHU"):
                        self._requests.put((request.ljust(v1.CONTROL_BYTES, b"\0"), done))
                    while not done.wait(POLL_S):
                        if self._stop.is_set():
                            return
                    self._send(client, v1.CONTROL_REPLY)

    def _obey(self, request: bytes) -> None:
        receiver = self._receiver
        if request.startswith(b"FREQ"):
            (frequency_hz,) = struct.unpack_from("<Q", request, 4)
            if TUNING_RANGE_HZ[0] <= frequency_hz <= TUNING_RANGE_HZ[1]:
                noticed = frequency_hz != receiver.frequency_hz and receiver.stage is Stage.READY
                receiver.tune(frequency_hz, recalibrate=noticed)
            self._dummies = _DUMMY_FRAMES
        elif request.startswith(b"GAIN"):
            (tenths,) = struct.unpack_from("<I", request, 4)
            if tenths in v1.GAIN_STEPS:
                receiver.set_gain(tenths / 10, recalibrate=False)
            self._dummies = _DUMMY_FRAMES


class ServerV2(Server):
    """Pushes packets and never waits for a client.

    Args:
        august: drop a client after a short write, put zero at 128, and make a small or needless retune without
            calibrating. Later servers finish the write and leave packets out meanwhile, and put zero at 127.5.
        ethernet: let one write take only part of a packet, as a new socket's buffer does off the loopback interface.
    """

    backlog_s = 0.05

    def __init__(self, receiver: SimulatedKraken, port: int, august: bool, ethernet: bool) -> None:
        super().__init__(receiver, port)
        self._august = august
        packet_bytes = v2.HEADER_BYTES + v2.Header(receiver.channels, BLOCK).body_bytes
        self._write_bytes = packet_bytes * 2 // 3 if ethernet else packet_bytes
        self._unsent: dict[socket.socket, bytes] = {}
        """For each data client, the rest of its last packet."""
        self._lock = threading.Lock()

    def __exit__(self, *error: object) -> None:
        super().__exit__(*error)
        for client in self._unsent:
            client.close()

    def _serve_data(self) -> None:
        for client in self._clients(self._data):
            client.setblocking(False)
            with self._lock:
                if self._august or len(self._unsent) < v2.MAX_CLIENTS:
                    self._unsent[client] = b""
                else:
                    client.close()

    def _acquire(self) -> float:
        if self._unsent:
            capture = self._receiver.capture(1)
            channels, length = capture.samples.shape
            header = v2.Header(channels, length, _STATES[capture.stage], capture.stage.noise_source)
            packet = v2.encode_packet(header, capture.frequency_hz, capture.gain_db, capture.samples, self._august)
            with self._lock:
                for client in list(self._unsent):
                    if not self._push(client, packet):
                        del self._unsent[client]
                        client.close()
        else:
            self._receiver.skip(1)
        return BLOCK / self._receiver.sample_rate

    def _push(self, client: socket.socket, packet: bytes) -> bool:
        """Whether the client is still served."""
        try:
            if self._cut.is_set():
                self._cut.clear()
                self._write(client, self._unsent[client] or packet[: len(packet) // 2])
                return False
            rest = self._unsent[client] and self._write(client, self._unsent[client])
            self._unsent[client] = rest or self._write(client, packet)
        except OSError:
            return False
        return not (self._august and self._unsent[client])

    def _write(self, client: socket.socket, data: bytes) -> bytes:
        """What one write leaves over."""
        try:
            return data[client.send(data[: self._write_bytes]) :]
        except BlockingIOError:
            return data

    def _serve_control(self) -> None:
        for client in self._clients(self._control):
            self._spawn(self._converse, client)

    def _converse(self, client: socket.socket) -> None:
        unfinished = b""
        with client, contextlib.suppress(OSError):
            while len(unfinished) <= v2.MAX_LINE_BYTES:
                self._send(client, v2.encode_line(**self._status()))
                *lines, unfinished = (unfinished + self._receive(client, _STATUS_INTERVAL_S)).split(b"\n")
                for line in lines:
                    self._send(client, v2.encode_line(**self._obey(v2.decode_line(line))))

    def _status(self) -> dict[str, Any]:
        receiver = self._receiver
        settings = {"center_freq": receiver.frequency_hz, "gain": receiver.gain_db, "sample_rate": receiver.sample_rate}
        status = {"settings": settings, "num_channels": receiver.channels, "operating_mode": "coherent"}
        return status | ({"downconverter": {"enabled": True, "array": receiver.ring}} if receiver.wideband else {})

    def _obey(self, request: dict[str, Any]) -> dict[str, Any]:
        """Carry out a command, and return the reply."""
        command, frequency_hz, gain_db = request.get("command"), request.get("frequency"), request.get("gain")
        if command == "set_frequency":
            highest_hz = v2.ProtocolV2.highest_hz if self._receiver.wideband else TUNING_RANGE_HZ[1]
            if not _within(frequency_hz, TUNING_RANGE_HZ[0], highest_hz):
                return {"status": "error", "message": f"Frequency out of range (24-{highest_hz / 1e6:g} MHz)"}
            self._tune(request["frequency"])
        elif command == "set_gain":
            if not _within(gain_db, 0, 50):
                return {"status": "error", "message": "Gain out of range (0-50 dB)"}
            self._receiver.set_gain(request["gain"], recalibrate=True)
        elif command == "get_status" and not self._august:
            return {"status": "success", **self._status()}
        else:
            return {"status": "error", "message": "Unknown command"}
        return {"status": "success"}

    def _tune(self, frequency_hz: float) -> None:
        step_hz = abs(frequency_hz - self._receiver.frequency_hz)
        if self._august:
            self._receiver.tune(frequency_hz, recalibrate=step_hz > v2.SMALL_RETUNE_HZ)
        elif step_hz:
            self._receiver.tune(frequency_hz)


def _within(value: object, lowest: float, highest: float) -> bool:
    return isinstance(value, int | float) and lowest <= value <= highest


def KrakenEmulator(
    receiver: SimulatedKraken,
    protocol: str = "v1",
    port: int | None = None,
    *,
    august: bool = False,
    ethernet: bool = False,
) -> Server:
    """A server that listens at once, and serves within a `with` statement.

    Args:
        port: of the data; None for the protocol's usual one, with control on the next; 0 for any two free ones.
        august, ethernet: see ServerV2.
    """
    one_of("protocol", protocol, PROTOCOLS)
    whole_number("the number of elements", receiver.channels, 2, MAX_CHANNELS - 1)
    port = PROTOCOLS[protocol].data_port if port is None else whole_number("port", port, 0, 65534)
    if protocol == "v2":
        return ServerV2(receiver, port, august, ethernet)
    if august or ethernet or receiver.wideband:
        raise ValueError(
            "the August 2026 server, its Ethernet fault and the wideband model belong to Heimdall v2; choose that"
        )
    return ServerV1(receiver, port)
