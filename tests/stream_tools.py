"""Raw streams into and out of flowgraphs, for the tests of the live chain."""

import contextlib
import time

import numpy as np
import pmt
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.blocks.support.pmts import from_pmt, to_pmt
from gnuradio.wlidoa.simulation.scenes import complex_noise

ARRAY = wlidoa.SparseArray([0, 1, 4, 7, 9])
RATE = 100e3


def plane_wave(angle_deg, count, offset_hz=10e3, array=ARRAY):
    """A carrier of amplitude one, shape (M, count)."""
    return array.steering([angle_deg]) * np.exp(2j * np.pi * offset_hz / RATE * np.arange(count))


def noise(count, std=0.1, seed=0, channels=ARRAY.sensors):
    return std * complex_noise(np.random.default_rng(seed), (channels, count))


def tag(offset, key, value, source="test"):
    if key == "rx_time" and isinstance(value, float):
        value = pmt.make_tuple(pmt.from_uint64(int(value)), pmt.from_double(value % 1))
    value = value if isinstance(value, pmt.pmt_base) else to_pmt(value)
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.intern(source)))


def feed(graph, samples, block, tags=(), repeat=False, rate=None):
    """Connect one row of `samples` to each input of `block`, throttled if there is a `rate`."""
    for channel, row in enumerate(samples):
        throttle = [blocks.throttle(gr.sizeof_gr_complex, rate)] if rate and not channel else []
        graph.connect(blocks.vector_source_c(row.tolist(), repeat, 1, list(tags)), *throttle, (block, channel))


def link(graph, upstream, downstream, channels=ARRAY.sensors):
    for channel in range(channels):
        graph.connect((upstream, channel), (downstream, channel))


def tap(graph, block, channels=ARRAY.sensors, limit=None):
    """A vector sink on each output of `block`."""
    sinks = [blocks.vector_sink_c() for _ in range(channels)]
    for channel, sink in enumerate(sinks):
        graph.connect((block, channel), *([blocks.head(gr.sizeof_gr_complex, limit)] if limit else []), sink)
    return sinks


def samples_of(sinks):
    return np.array([sink.data() for sink in sinks])


def tags_of(sink, key):
    """(offset, value) of each tag of that name."""
    return [(item.offset, from_pmt(item.value)) for item in sink.tags() if str(item.key) == key]


def frame_sink(graph, block, sensors=ARRAY.sensors):
    sink = blocks.vector_sink_c(sensors**2)
    graph.connect(block, sink)
    return sink


def frames_of(sink, sensors=ARRAY.sensors):
    """Each frame's tags, with its mean outer product under "covariance"."""
    tags, rows = sink.tags(), np.array(sink.data()).reshape(-1, sensors, sensors)
    frames = [{} for _ in range(max((item.offset + 1 for item in tags), default=0))]
    for item in tags:
        frames[item.offset][str(item.key)] = from_pmt(item.value)
    for frame, snapshots in zip(frames, rows, strict=False):
        frame["covariance"] = snapshots.T @ snapshots.conj() / frame["sample_count"]
    return frames


def beam_peak_deg(covariance, array=ARRAY):
    """The plain beamformer's bearing, which owes nothing to the estimation blocks."""
    angles = np.linspace(-90, 90, 3601)
    steering = array.steering(angles)
    return angles[np.argmax(np.einsum("ma,mn,na->a", steering.conj(), covariance, steering).real)]


def wait_for(condition, timeout_s=60):
    end = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < end, "gave up waiting"
        time.sleep(0.02)


@contextlib.contextmanager
def running(graph):
    graph.start()
    try:
        yield
    finally:
        graph.stop()
        graph.wait()


def capture_log(monkeypatch, module):
    """The list that fills with what `module`'s blocks log."""
    lines = []
    monkeypatch.setattr(f"gnuradio.wlidoa.blocks.{module}.log", lambda _block, _level, text: lines.append(text))
    return lines
