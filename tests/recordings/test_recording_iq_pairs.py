"""The files that keep I and Q apart: raw integers, WAV, CSV, real arrays and the File Meta Sink's."""

import contextlib
import io
import struct
import tracemalloc
import warnings

import h5py
import numpy as np
import pmt
import pytest
import scipy.io
import scipy.io.wavfile
import soundfile
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.recordings.formats.file_meta import read_dict
from gnuradio.wlidoa.recordings.recording import open_recording
from recording_files import ELEMENTS, plane_wave, sigmf_bytes, write_mat_7_3

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = plane_wave(length=300)
COLUMNS = SAMPLES.view(np.float32)
PAIRS = COLUMNS.reshape(300, 5, 2)


def read_all(*args, **kwargs):
    with open_recording(*args, **kwargs) as recording:
        return np.vstack(list(recording.chunks()))


def assert_read(path, tolerance=1e-6, **options):
    np.testing.assert_allclose(read_all(path, 5, **options), SAMPLES, atol=tolerance)


@pytest.mark.parametrize(
    ("name", "given", "stored", "tolerance"),
    [
        ("a.cs8", None, "ci8", 0.006),
        ("a.CS16", None, "ci16_le", 3e-5),
        ("a.cf64", None, "cf64_le", 0),
        ("usrp_samples.dat", "sc16", "ci16_le", 3e-5),
        ("a.s16", "Int16", "ci16_le", 3e-5),
        ("a.cf32", "ci16_be", "ci16_be", 3e-5),
    ],
)
def test_raw_datatypes(tmp_path, name, given, stored, tolerance):
    (tmp_path / name).write_bytes(sigmf_bytes(SAMPLES, stored))
    assert_read(tmp_path / name, tolerance, datatype=given)


def test_the_block_takes_a_datatype(tmp_path):
    (tmp_path / "a.dat").write_bytes(sigmf_bytes(SAMPLES, "ci16_le"))
    source = wlidoa.recording_source(tmp_path / "a.dat", wlidoa.SparseArray(ELEMENTS), datatype="sc16")
    flowgraph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in ELEMENTS]
    for channel, sink in enumerate(sinks):
        flowgraph.connect((source, channel), sink)
    flowgraph.run()
    np.testing.assert_allclose(np.transpose([sink.data() for sink in sinks]), SAMPLES, atol=3e-5)


@pytest.mark.parametrize("zero", [127.5, 128])
@pytest.mark.parametrize("name", ["a.cu8", "a.wav"])
def test_unsigned_noise_has_no_dc(tmp_path, name, zero):
    counts = np.round(zero + 3 * np.random.default_rng(0).standard_normal((20_000, 10))).astype(np.uint8)
    counts.tofile(tmp_path / "a.cu8")
    scipy.io.wavfile.write(tmp_path / "a.wav", 48_000, counts)
    np.testing.assert_array_equal(128 * read_all(tmp_path / name, 5).view(np.float32), counts - float(zero))


@pytest.mark.parametrize(("stored", "given"), [("cu8", "ci8"), ("ci8", "cu8"), ("cf32_le", "ci16")])
def test_the_wrong_datatype_is_named(tmp_path, stored, given):
    (tmp_path / "a.dat").write_bytes(sigmf_bytes(SAMPLES / 2, stored))
    with pytest.raises(UserWarning, match="check --datatype"):
        open_recording(tmp_path / "a.dat", 5, datatype=given)


@pytest.mark.parametrize(("dtype", "scale"), [("i2", 2**15), ("i4", 2**31), ("f4", 1), ("f8", 1)])
def test_wav(tmp_path, dtype, scale):
    scipy.io.wavfile.write(tmp_path / "a.wav", 250_000, (COLUMNS * scale).astype(dtype))
    assert_read(tmp_path / "a.wav", 5e-5)
    assert open_recording(tmp_path / "a.wav").segments[0].sample_rate_hz == 250_000
    (tmp_path / "a.wav").write_bytes((tmp_path / "a.wav").read_bytes()[:-1003])
    with pytest.raises(UserWarning, match="truncated"):
        open_recording(tmp_path / "a.wav")


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
@pytest.mark.parametrize("form", ["WAV FILE", "WAV BIG", "WAVEX FILE", "RF64 FILE", "W64 FILE"])
def test_every_kind_of_wav_is_read_as_the_library_does_and_beyond_its_header(tmp_path, form, subtype):
    path, (container, endian) = tmp_path / "a.wav", form.split()
    soundfile.write(path, COLUMNS, 48_000, subtype, endian, container)
    whole, expected = path.read_bytes(), soundfile.read(path)[0].view(complex)
    np.testing.assert_allclose(read_all(path, 5), expected, atol=0.006 if subtype == "PCM_U8" else 1e-7)
    expected = read_all(path, 5)
    for stated in (0, 32):
        soundfile.write(path, COLUMNS[:stated], 48_000, subtype, endian, container)
        path.write_bytes(path.read_bytes() + whole[path.stat().st_size :])
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            np.testing.assert_array_equal(read_all(path, 5), expected)
        assert said or container == "W64", "the library itself reads a Wave64 file to its end"


@pytest.mark.parametrize("stated", [300, 30])
def test_metadata_after_a_wavs_samples_is_not_taken_for_samples(tmp_path, stated):
    scipy.io.wavfile.write(tmp_path / "a.wav", 48_000, COLUMNS[:stated])
    with (tmp_path / "a.wav").open("ab") as file:
        file.write(COLUMNS[stated:].tobytes() + b"LIST" + struct.pack("<I", 100) + b"INFO" + b"n" * 96)
    with pytest.warns(UserWarning, match="gives 30 samples") if stated < 300 else contextlib.nullcontext():
        assert_read(tmp_path / "a.wav")


@pytest.mark.parametrize("stated", [0, 30])
def test_rows_beyond_an_npy_header_are_read(tmp_path, stated):
    with (tmp_path / "a.npy").open("wb") as file:
        np.save(file, SAMPLES[:stated])
        file.write(SAMPLES[stated:].tobytes())
    with pytest.warns(UserWarning, match=f"gives {stated} rows, but it holds 300"):
        assert_read(tmp_path / "a.npy")


def test_further_arrays_in_an_npy_file_are_named(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.save(file, SAMPLES)
        np.save(file, SAMPLES)
    with pytest.warns(UserWarning, match="further arrays"):
        assert_read(tmp_path / "a.npy")


@pytest.mark.parametrize("sensors", [4, 5])
def test_a_wav_of_one_track_a_sensor_is_real(tmp_path, sensors):
    scipy.io.wavfile.write(tmp_path / "a.wav", 48_000, SAMPLES.real[:, :sensors])
    with pytest.raises(ValueError, match="real-valued"):
        open_recording(tmp_path / "a.wav", sensors)


def write_meta(path, samples, tags=(), detached=False, run_items=64):
    """Through GNU Radio's own sink. `tags` are offsets, keys and values."""
    width = samples[0].size
    made = [gr.python_to_tag({"offset": at, "key": pmt.intern(key), "value": value}) for at, key, value in tags]
    source = blocks.vector_source_c(samples.ravel(), False, width, made)
    sink = blocks.file_meta_sink(
        8 * width, str(path), 1e6, 1, blocks.GR_FILE_FLOAT, True, run_items, pmt.make_dict(), detached
    )
    flowgraph = gr.top_block()
    flowgraph.connect(source, sink)
    flowgraph.run()
    sink.close()


ONE_CHANNEL_WRITERS = {
    "c64": lambda path, samples: samples.tofile(path),
    "wav": lambda path, samples: scipy.io.wavfile.write(path, 48_000, samples[:, None].view(np.float32)),
    "csv": lambda path, samples: np.savetxt(path, samples[:, None].view(np.float32), delimiter=","),
    "dat": write_meta,
}


@pytest.mark.parametrize("suffix", ONE_CHANNEL_WRITERS)
def test_files_of_one_channel_that_stop_a_little_apart(tmp_path, suffix):
    for channel, length in enumerate([300, 290, 300, 283, 299]):
        ONE_CHANNEL_WRITERS[suffix](tmp_path / f"rx{channel}.{suffix}", SAMPLES[:length, channel].copy())
    with pytest.warns(UserWarning, match=r"rx3\.\w+ has 283 samples"):
        np.testing.assert_array_equal(read_all(tmp_path / "rx*", 5), SAMPLES[:283])


def as_text(values, delimiter=",", form="%.7f", header=""):
    text = io.StringIO()
    np.savetxt(text, values, form, delimiter, header=header, comments="")
    return text.getvalue()


HEADINGS = ",".join(f"{part}{channel}" for channel in range(5) for part in "IQ")
TIMED = np.column_stack([np.arange(300) / 48e3, COLUMNS])
TEXTS = {
    "plain": as_text(COLUMNS),
    "spaces": as_text(COLUMNS, "  ", "%.7e", "# made by a script"),
    "title": "Roof, 5 antennas\nrate,48000\n\n" + as_text(COLUMNS, header=HEADINGS) + ",,,\n\n",
    "decimal commas": "sep=;\n" + as_text(COLUMNS, ";", header=HEADINGS.replace(",", ";")).replace(".", ","),
    "tabs and decimal commas": as_text(COLUMNS, "\t").replace(".", ","),
    "quoted decimal commas": as_text(COLUMNS, ";", '"%.7f"').replace(".", ",").replace(";", ","),
    "time": as_text(TIMED),
    "named time": as_text(TIMED, header=f"time (s),{HEADINGS}"),
    "pandas": as_text(np.column_stack([np.arange(300), COLUMNS]), header=",0,1,2,3,4,5,6,7,8,9"),
    "all I first": as_text(
        np.hstack([SAMPLES.real, SAMPLES.imag]), header=",".join(f"ch{m}_{p}" for p in ("re", "im") for m in range(5))
    ),
    "Q first": as_text(PAIRS[..., ::-1].reshape(300, 10), header=HEADINGS.translate({73: 81, 81: 73})),
    "reversed": as_text(COLUMNS[:, ::-1], header=",".join(HEADINGS.split(",")[::-1])),
    "NumPy's complex": as_text(SAMPLES),
    "MATLAB's complex": "\n".join(",".join(f"{value:.7f}".replace("j", "i") for value in row) for row in SAMPLES),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("kind", TEXTS)
def test_csv_as_people_save_it(tmp_path, kind, encoding):
    (tmp_path / "a.dat").write_text(TEXTS[kind], encoding, newline="\r\n")
    assert_read(tmp_path / "a.dat")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXTS["plain"][:-30], "line 300 .* has 8 values"),
        (TEXTS["plain"] + "1,2,3,,5,6,7,8,9,0", "'' on line 301"),
        (as_text(SAMPLES.real), "real-valued"),
        (as_text(COLUMNS, header=HEADINGS.replace("I", "mag").replace("Q", "phase")), "columns of phase"),
        ("1,204;-17;3;4\n" * 9, "decimals or thousands"),
        ("1.204;-17;3;4\n" * 9, "decimals or thousands"),
        ("1,2,3,4\n#DIV/0!,2,3,4\n", "'#DIV/0!' on line 2"),
        ('"1,204",-17,3,4\n' * 9, "decimals or thousands"),
        ("I,Q\n", "no rows of numbers"),
    ],
    ids=range(9),
)
def test_a_csv_fault_is_named(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        open_recording(tmp_path / "a.csv", 5)


def test_a_csv_column_of_text_is_named_unless_it_holds_times(tmp_path):
    rows = "".join(f"12:00:01,ok,{line}\n" for line in TEXTS["plain"].splitlines())
    (tmp_path / "a.csv").write_text(f"time,state,{HEADINGS}\n{rows}")
    with pytest.warns(UserWarning) as said:
        assert_read(tmp_path / "a.csv")
    assert ["'state'" in str(each.message) for each in said] == [True]


def test_a_csv_takes_memory_for_its_samples_and_not_for_its_text(tmp_path):
    (tmp_path / "a.csv").write_text(as_text(COLUMNS, form="%.18e") * 30)
    read_all(tmp_path / "a.csv", 5)
    tracemalloc.start()
    with open_recording(tmp_path / "a.csv", 5) as recording:
        peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert recording.length == 9000 and peak_bytes < 4 * 9000 * 5 * 16


def write_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


CONTAINERS = {
    "a.npz": lambda path, variables: np.savez(path, **variables),
    "a.mat": scipy.io.savemat,
    "v73.mat": write_mat_7_3,
    "a.h5": write_hdf5,
}
VARIABLES = {
    "I and Q": {"Q": SAMPLES.imag, "I": SAMPLES.real},
    "channels first": {"rx_real": SAMPLES.real.T, "rx_imag": SAMPLES.imag.T},
    "last axis": {"x": PAIRS},
    "last axis, Fortran": {"x": np.asfortranarray(PAIRS)},
    "last axis, channels first": {"x": PAIRS.transpose(1, 0, 2).copy()},
}


@pytest.mark.parametrize("name", CONTAINERS)
@pytest.mark.parametrize("kind", VARIABLES)
def test_i_and_q_in_real_arrays(tmp_path, name, kind):
    CONTAINERS[name](tmp_path / name, {"time": np.arange(300.0), **VARIABLES[kind]})
    with open_recording(tmp_path / name, 5) as recording:
        np.testing.assert_array_equal(recording.read(recording.segments[0].part(100, 50)), SAMPLES[100:150])


def test_two_arrays_of_any_name_can_be_chosen(tmp_path):
    write_hdf5(tmp_path / "a.h5", {"run/a": SAMPLES.real, "run/b": SAMPLES.imag})
    with pytest.raises(ValueError, match="--variable A,B"):
        open_recording(tmp_path / "a.h5", 5)
    assert_read(tmp_path / "a.h5", variable="/run/a, run.b")


@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_sink_is_cut_at_retunes_and_gaps_only(tmp_path, detached):
    tags = [
        (0, "rx_freq", pmt.from_double(868e6)),
        (0, "rx_time", pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(0.5))),
        (30, "note", pmt.to_pmt([1, "a", 2**40, 1j, None, np.arange(3, dtype="f4")])),
        (100, "rx_freq", pmt.from_double(433e6)),
        (220, "rx_time", pmt.make_tuple(pmt.from_uint64(1_700_000_009), pmt.from_double(0))),
    ]
    write_meta(tmp_path / "a.dat", SAMPLES, tags, detached)
    assert_read(tmp_path / "a.dat", 0)
    segments = open_recording(tmp_path / "a.dat").segments
    assert [(run.length, run.frequency_hz, run.time_ns - 1_700_000_000 * 10**9) for run in segments] == [
        (100, 868e6, 500_000_000),
        (120, 433e6, 500_100_000),
        (80, 433e6, 9_000_000_000),
    ]


def test_file_meta_sink_behind_an_interleave_block(tmp_path):
    write_meta(tmp_path / "a.dat", SAMPLES.ravel())
    assert_read(tmp_path / "a.dat", 0)


def test_a_file_meta_sink_that_was_killed(tmp_path):
    write_meta(tmp_path / "a.dat", SAMPLES, run_items=1000)
    data = (tmp_path / "a.dat").read_bytes()
    (tmp_path / "a.dat").write_bytes(data.replace(SAMPLES.nbytes.to_bytes(8, "big"), bytes(8))[:-13])
    with pytest.warns(UserWarning, match="was not closed"):
        np.testing.assert_array_equal(read_all(tmp_path / "a.dat", 5), SAMPLES[:-1])


@pytest.mark.parametrize("detached", [False, True])
def test_a_file_meta_header_that_gives_too_little(tmp_path, detached):
    write_meta(tmp_path / "a.dat", SAMPLES[:100], detached=detached)
    with (tmp_path / "a.dat").open("ab") as file:
        file.write(SAMPLES[100:].tobytes())
    with pytest.warns(UserWarning, match="another length"):
        assert_read(tmp_path / "a.dat")


@pytest.mark.parametrize("kind", ["u8", "s8", "u16", "s16", "u32", "s32", "f32", "f64", "c32", "c64"])
def test_what_follows_a_vector_tag_is_found(kind):
    fields = pmt.dict_add(pmt.make_dict(), pmt.intern("rx_freq"), pmt.from_double(868e6))
    fields = pmt.dict_add(fields, pmt.intern("taps"), getattr(pmt, f"init_{kind}vector")(3, [1, 2, 3]))
    assert read_dict(io.BytesIO(pmt.serialize_str(fields)))["rx_freq"] == 868e6


FUZZED = {
    "a.dat": lambda path: write_meta(path, SAMPLES[:20], [(0, "rx_freq", pmt.from_double(1e9))], run_items=8),
    "a.csv": lambda path: path.write_text(TEXTS["title"][:900].rpartition("\n")[0]),
    "b.csv": lambda path: path.write_text(TEXTS["decimal commas"][:900].rpartition("\n")[0]),
    "c.csv": lambda path: path.write_text(as_text(SAMPLES[:4])),
    "a.wav": lambda path: scipy.io.wavfile.write(path, 48_000, COLUMNS[:4]),
    "a.cs8": lambda path: path.write_bytes(sigmf_bytes(SAMPLES[:200], "ci8")),
    "a.c64": lambda path: SAMPLES[:200].tofile(path),
    "a.npy": lambda path: np.save(path, PAIRS[:4]),
}


@pytest.mark.parametrize("name", FUZZED)
def test_damaged_files_raise_only_the_promised_errors(tmp_path, name):
    path, rng, widths = tmp_path / name, np.random.default_rng(2), set()
    FUZZED[name](path)
    intact = path.read_bytes()
    for _ in range(200):
        damaged = bytearray(intact[: rng.choice([len(intact), len(intact), rng.integers(1, len(intact))])])
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(damaged))
            piece = [rng.bytes(1), rng.bytes(4), b"\xff" * 4, b"\0", b'"', b"\n", b";", b"e999"][rng.integers(8)]
            damaged[at : at + rng.choice([0, len(piece)])] = piece
        path.write_bytes(damaged)
        with warnings.catch_warnings(), contextlib.suppress(ValueError, OSError):
            warnings.simplefilter("ignore", UserWarning)
            widths.add(read_all(path, 5).shape[1])
    assert widths == {5}
