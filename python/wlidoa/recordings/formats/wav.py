"""WAV files whose tracks are I and Q in turn: one file for all channels, or a stereo file a channel."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile

from ...signals.frame import real_valued
from .base import Content, Hints, Samples, Segment
from .stored import HEAD_BYTES, Datatype, common_length, side_by_side


class _Tracks:
    """A read after `close` opens the file again."""

    def __init__(self, path: Path) -> None:
        self._name, self._path = str(path), path.absolute()
        self._file: soundfile.SoundFile | None = None
        with self._open() as file:
            self.tracks, self.length, self.rate_hz = file.channels, file.frames, float(file.samplerate)
            self._dtype = "float64" if file.subtype in ("DOUBLE", "PCM_32") else "float32"
            self._dc = 0.0
            if file.subtype == "PCM_U8":
                head = 128 * file.read(HEAD_BYTES // file.channels) + 128
                self._dc = Datatype.of(np.dtype(np.uint8)).with_zero_of(head, usual=128).zero / 128 - 1
            if not file.subtype.startswith(("PCM", "FLOAT", "DOUBLE")):
                raise ValueError(
                    f"{path} is compressed as {file.subtype}, which spoils phases; save it as PCM or float"
                )
            # The library reads what there is, and notes only in its log that the header promised more.
            if any(line.startswith("data") and "should be" in line for line in file.extra_info.splitlines()):
                warnings.warn(f"{path} may be truncated: its header gives another length", stacklevel=2)

    def _open(self) -> soundfile.SoundFile:
        self._path.open("rb").close()  # The library calls every fault of access a "System error".
        try:
            return soundfile.SoundFile(bytes(self._path))
        except RuntimeError as error:
            cause = str(error).rpartition(": ")[2].rstrip(".")
            raise ValueError(f"{self._name} is truncated or is not a WAV file ({cause}); copy it again") from error

    def read(self, start: int, count: int) -> np.ndarray:
        if self._file is None:
            self._file = self._open()
        try:
            self._file.seek(start)
            values = self._file.read(count, self._dtype)
        except RuntimeError as error:
            raise ValueError(f"{self._name} is damaged or truncated ({error}); copy it again") from error
        if len(values) < count:
            raise ValueError(f"{self._name} is truncated: it ends in mid-read; copy or record it again")
        if self._dc:
            values -= self._dc
        return values.view(np.result_type(values.dtype, np.complex64))

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None


def open_wav(paths: Sequence[Path], hints: Hints) -> Content:
    members = [_Tracks(path) for path in paths]
    for path, member in zip(paths, members, strict=True):
        if member.tracks % 2 or (len(paths) == 1 and member.tracks == hints.sensors and hints.channels is None):
            raise real_valued(str(path), f"{member.tracks} tracks, where each channel needs an I and a Q")
        if member.rate_hz != members[0].rate_hz:
            raise ValueError(
                f"the channels' files disagree in sample rate: {paths[0]} has {members[0].rate_hz:g} and {path} has "
                f"{member.rate_hz:g}; directions need channels that were sampled together"
            )
    length = common_length(paths, [member.length for member in members])
    samples = side_by_side([Samples(member.tracks // 2, member.read, member.close) for member in members])
    return Content(samples, [Segment(0, length, sample_rate_hz=members[0].rate_hz or None)])
