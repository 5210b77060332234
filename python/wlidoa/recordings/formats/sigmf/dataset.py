"""One SigMF recording: its metadata, checked, and its samples.

The sigmf library models the metadata. The samples are read here, a chunk at a time, because the library maps a
whole file, unpacks compressed archives into memory and sees one recording an archive.
"""

from __future__ import annotations

import bisect
import functools
import hashlib
import json
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from typing import Any

import numpy as np
from sigmf.sigmffile import SigMFFile

from ....checks import real_number, whole_number
from ....files.text import decode_text
from ....signals.frame import real_valued
from ..base import NS_PER_S, Samples, Segment
from ..stored import HEAD_BYTES, RTL_SDR_ZERO, Datatype, checked_datatype, end_to_end, stored_matrix
from .folders import Folder

EXTENSION = "wlidoa"
EXTENSION_VERSION = "1.2.0"
_DATATYPE = re.compile(r"[cr]((f32|f64|i32|i16|u32|u16)(_le|_be)?|(i8|u8)(_le|_be)?)")
_DATETIME = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d+))?(Z|[+-]\d\d:\d\d)?")
_PLACE_KEYS = {"core:sample_start", "core:global_index", "core:datetime", "core:header_bytes"}
_MAX_HASHED_BYTES = 2**28
# The last two cannot change what the samples mean.
_KRAKEN = "krakensdr"
"""The extension that the KrakenSDR's own recorder writes."""
_CONVERGED = 4
_UNDERSTOOD_EXTENSIONS = (EXTENSION, _KRAKEN, "spatial", "antenna", "signal")


@dataclass(frozen=True)
class Capture:
    segment: Segment
    lost: int = 0
    """Samples of the original stream that are missing before this one."""
    continues: bool = False
    """Whether it carries on from the capture before, with no gap and nothing changed."""
    for_calibration: bool = False


def _whole_or_real(text: str) -> int | float:
    """JSON has one kind of number, so a writer may put 1.0 where SigMF wants an integer."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) <= 2**53 else value


def parse_json(name: str, data: bytes) -> dict[str, Any]:
    try:
        document = json.loads(decode_text(data), parse_float=_whole_or_real)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is truncated or is not valid JSON ({error}); mend it or copy it again") from error
    if not isinstance(document, dict):
        raise ValueError(f"{name} is not SigMF metadata; it must hold one JSON object")
    return document


class Dataset:
    """The recording whose metadata is the file `meta_name` of `folder`."""

    def __init__(self, folder: Folder, meta_name: str) -> None:
        self.name = folder.label(meta_name)
        self._folder = folder
        document = parse_json(self.name, folder.read(meta_name))
        try:
            self._read_global(document)
            self._data_name = self._find_data(meta_name)
            self._read_captures(document)
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from error

    def _read_global(self, document: dict[str, Any]) -> None:
        if not isinstance(document.get("global"), dict):
            raise ValueError('it has no "global" object, so it is not SigMF metadata')
        self.fields: dict[str, Any] = SigMFFile({"global": document["global"]}).get_global_info()
        self.datatype = self.fields.get("core:datatype")
        if not isinstance(self.datatype, str) or not _DATATYPE.fullmatch(self.datatype):
            raise ValueError(f"core:datatype is {self.datatype!r}; it must be a SigMF datatype such as cf32_le")
        if self.datatype.startswith("r"):
            raise real_valued("it", self.datatype)
        self.channels = whole_number("core:num_channels", self.fields.get("core:num_channels", 1), 1, 2**16)
        self.sample_rate_hz = None
        if self.fields.get("core:sample_rate") is not None:
            self.sample_rate_hz = real_number("core:sample_rate", self.fields["core:sample_rate"], minimum=1e-3)
        self.channel_index = None
        if "spatial:channel_index" in self.fields:
            self.channel_index = whole_number("spatial:channel_index", self.fields["spatial:channel_index"])
        for extension in _objects(self.fields, "core:extensions", lenient=True):
            name, version = extension.get("name"), str(extension.get("version"))
            if name == EXTENSION and version.split(".")[0] != EXTENSION_VERSION.split(".")[0]:
                raise ValueError(f"it uses version {version} of the {EXTENSION} extension; update gr-wlidoa")
            if extension.get("optional") is False and name not in _UNDERSTOOD_EXTENSIONS:
                raise ValueError(f"it requires the extension {name!r}; mark that optional if the samples are plain")

    def _find_data(self, meta_name: str) -> str:
        if self.fields.get("core:metadata_only"):
            raise ValueError("it is marked core:metadata_only and has no samples; fetch the whole recording")
        name = meta_name.rpartition(".")[0] + ".sigmf-data"
        if self.fields.get("core:dataset"):
            named = self._folder.find(str(self.fields["core:dataset"]), beside=meta_name)
            name = named if self._folder.size_bytes(named) or not self._folder.size_bytes(name) else name
        if self._folder.size_bytes(name) is None:
            raise FileNotFoundError(f"{self._folder.label(name)} is missing; keep a SigMF recording's files together")
        return name

    def _read_captures(self, document: dict[str, Any]) -> None:
        entries = _objects(document, "captures") or [{}]
        starts = [whole_number("core:sample_start", entry.get("core:sample_start", 0)) for entry in entries]
        if starts != sorted(starts):
            raise ValueError("its captures are out of order; sort them by core:sample_start")
        # Indices count from the start of a split recording, but some writers count from each file's.
        first = whole_number("core:offset", self.fields.get("core:offset", 0))
        first = first if starts[0] >= first else 0
        starts = [start - first for start in starts]
        if starts[0]:
            undescribed = {key: entries[0][key] for key in ("spatial:element_geometry",) if key in entries[0]}
            entries, starts = [undescribed, *entries], [0, *starts]
        headers = [whole_number("core:header_bytes", entry.get("core:header_bytes", 0)) for entry in entries]
        self.length = self._checked_length(sum(headers), starts[-1], document, first)
        self.captures: list[Capture] = []
        self.capture_fields: list[dict[str, Any]] = []
        self._offsets: list[int] = []
        skipped_bytes = 0
        for entry, start, end, header in zip(entries, starts, [*starts[1:], self.length], headers, strict=True):
            skipped_bytes += header
            if end > start:
                self.captures.append(self._capture(entry, start, end - start, first))
                self.capture_fields.append(entry)
                self._offsets.append(skipped_bytes + start * self._row_bytes)

    @property
    def _row_bytes(self) -> int:
        return checked_datatype(self.datatype).pair.itemsize * self.channels

    def _checked_length(self, header_bytes: int, last_start: int, document: dict[str, Any], first: int) -> int:
        size_bytes = self._folder.size_bytes(self._data_name) or 0
        trailing_bytes = whole_number("core:trailing_bytes", self.fields.get("core:trailing_bytes", 0))
        length, spare_bytes = divmod(size_bytes - header_bytes - trailing_bytes, self._row_bytes)
        if length <= 0:
            raise ValueError("its data is empty or truncated before the first sample; record it again")
        if spare_bytes:
            raise ValueError(
                f"its data is truncated, or is not {self.channels} channels of {self.datatype}; "
                f"if only the end is missing, cut the data file with 'truncate -s {size_bytes - spare_bytes}'"
            )
        if last_start > length:
            raise ValueError(
                f"its data is truncated: it has {length} samples and a capture starts at {last_start}; copy it again"
            )
        if self.fields.get("core:sha512") and size_bytes <= _MAX_HASHED_BYTES:
            digest = hashlib.sha512()
            with self._folder.open(self._data_name) as file:
                while block := file.read(2**20):
                    digest.update(block)
            if digest.hexdigest() != str(self.fields["core:sha512"]).lower():
                raise ValueError(
                    "its data is truncated or changed, since it does not match core:sha512; "
                    "copy it again, or remove that key to read it as it is"
                )
        for note in _objects(document, "annotations", lenient=True):
            extent = [note.get("core:sample_start", 0), note.get("core:sample_count", 0)]
            if all(isinstance(value, int) for value in extent) and sum(extent) - first > length:
                warnings.warn(f"{self.name} may be truncated: its annotations run past its data", stacklevel=2)
                break
        return length

    def _capture(self, entry: dict[str, Any], start: int, length: int, first: int) -> Capture:
        frequency_hz = None
        if entry.get("core:frequency") is not None:
            frequency_hz = max(0.0, real_number("core:frequency", entry["core:frequency"])) or None
        real_number("spatial:phase_offset", entry.get("spatial:phase_offset", 0))
        calibration = entry.get(f"{EXTENSION}:calibration")
        time_ns = _time_ns(entry.get("core:datetime"))
        segment = Segment(start, length, frequency_hz, self.sample_rate_hz, time_ns, calibration and str(calibration))
        if _is_noise_source(entry):
            segment = replace(segment, fault="the receiver recorded its noise source, not its antennas")
        elif _is_uncalibrated(entry):
            segment = replace(segment, fault="the receiver had not calibrated its phases when this was recorded")
        previous = self.captures[-1] if self.captures else None
        lost = previous.lost if previous else 0
        if "core:global_index" in entry:
            lost = whole_number("core:global_index", entry["core:global_index"]) - start - first
        capture = Capture(segment, lost, for_calibration="spatial:calibration" in entry or _is_noise_source(entry))
        if previous is None:
            return capture
        elapsed = previous.segment.length + lost - previous.lost
        expected_ns = previous.segment.part(elapsed, 0).time_ns
        if time_ns is None and "core:global_index" in entry:
            capture = replace(capture, segment=replace(segment, time_ns=expected_ns))
        on_time = time_ns is None or (expected_ns is not None and abs(time_ns - expected_ns) <= 1000)
        keys = (entry.keys() | self.capture_fields[-1].keys()) - _PLACE_KEYS
        unchanged = all(entry.get(key) == self.capture_fields[-1].get(key) for key in keys)
        # Our recorder starts a capture only at a break, which may be one that no field shows.
        foreign = f"{EXTENSION}:array" not in self.fields
        return replace(capture, continues=foreign and lost == previous.lost and on_time and unchanged)

    def capture_index(self, sample: int) -> int:
        """The number of the capture that this sample lies in."""
        return bisect.bisect_right(self.captures, sample, key=lambda each: each.segment.start) - 1

    def capture_at(self, start: int) -> Capture:
        """The rest of the capture that sample `start` lies in."""
        capture = self.captures[self.capture_index(start)]
        offset = start - capture.segment.start
        rest = capture.segment.part(offset, capture.segment.length)
        return replace(capture, segment=rest, continues=capture.continues or offset > 0)

    def samples(self, collection: dict[str, Any]) -> Samples:
        name, opener = self._folder.label(self._data_name), functools.partial(self._folder.open, self._data_name)
        datatype = self._scaled_datatype(collection)
        lengths = [capture.segment.length for capture in self.captures]
        parts: list[Samples] = []
        for length, offset, fields in zip(lengths, self._offsets, self.capture_fields, strict=True):
            stored = stored_matrix(name, opener, datatype.pair, length, self.channels, offset)
            parts.append(_without_phase_offset(stored.converted(datatype.decode_pairs), fields))
        return end_to_end(parts, lengths)

    def _scaled_datatype(self, collection: dict[str, Any]) -> Datatype:
        datatype, head = checked_datatype(self.datatype), np.empty(0, np.uint8)
        if datatype.component == np.uint8:
            with self._folder.open(self._data_name) as file:
                file.seek(self._offsets[0])
                head = np.frombuffer(file.read(HEAD_BYTES), np.uint8)
        if is_krakens(collection, self.fields, *self.capture_fields):
            return _with_kraken_scale(datatype, collection | self.fields, head)
        return datatype.with_zero_of(head, usual=128)


def _without_phase_offset(samples: Samples, capture: dict[str, Any]) -> Samples:
    if not (offset_deg := capture.get("spatial:phase_offset")):
        return samples
    rotation = complex(np.exp(-1j * np.radians(float(offset_deg))))
    return samples.converted(lambda values: values * rotation)


def _objects(parent: dict[str, Any], key: str, lenient: bool = False) -> list[dict[str, Any]]:
    """The list of objects under `key`. `lenient` is for the lists that reading can do without."""
    entries = parent.get(key) or []
    if isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries):
        return entries
    if lenient:
        return []
    raise ValueError(f"its {key} must be a list of objects")


def _time_ns(text: object) -> int | None:
    """The library's parser stops at microseconds, which is several samples."""
    if text is None:
        return None
    try:
        match = _DATETIME.fullmatch(str(text).strip().upper())
        moment = datetime.fromisoformat(match[1] + (match[3] or "Z").replace("Z", "+00:00") if match else "")
    except ValueError:
        warnings.warn(f"core:datetime {text!r} is not a time such as 2025-01-31T12:00:00Z and is ignored", stacklevel=2)
        return None
    seconds = round((moment - datetime.fromtimestamp(0, timezone.utc)).total_seconds())
    fraction = match[2] if match and match[2] else ""
    return seconds * NS_PER_S + int(fraction[:9].ljust(9, "0")) if seconds >= 0 else None


def is_krakens(*scopes: Mapping[str, Any]) -> bool:
    """Whether any of these global, capture or collection objects shows that a KrakenSDR made the recording."""
    return any(
        key.startswith(f"{_KRAKEN}:") or (key in ("core:hw", "core:recorder", "core:extensions") and _names_it(value))
        for fields in scopes
        for key, value in fields.items()
    )


def _names_it(value: object) -> bool:
    return _KRAKEN in str(value).lower()


def _with_kraken_scale(datatype: Datatype, fields: Mapping[str, Any], head: np.ndarray) -> Datatype:
    """`datatype` with the zero and the full scale of the receiver's samples."""
    if (scale := fields.get(f"{_KRAKEN}:iq_scale")) is not None:
        datatype = replace(datatype, full_scale=real_number(f"{_KRAKEN}:iq_scale", scale, 1e-9, 1e18))
    elif datatype.component == np.uint8:
        datatype = replace(datatype, full_scale=RTL_SDR_ZERO)
    return datatype.with_zero_of(head, usual=RTL_SDR_ZERO)


def _is_noise_source(capture: Mapping[str, Any]) -> bool:
    return capture.get(f"{_KRAKEN}:noise_source") in (True, "true")


def _is_uncalibrated(capture: Mapping[str, Any]) -> bool:
    # The receiver's own player takes a negative state for unknown.
    return capture.get(f"{_KRAKEN}:phase_state") not in (None, -1, _CONVERGED)


def faces_broadside(collection: Mapping[str, Any]) -> bool:
    """Whether the receiver measured from the broadside of a line along x, as it does unless given coordinates."""
    return "TOPOLOGY:CUSTOM" not in str(collection.get(f"{_KRAKEN}:array_commands"))
