"""What the stages and the blocks hand each other. docs/reference/frames.md describes each field for users.

A message is a frozen dataclass, and the type of each field names its check. `from_dict` runs the checks on whatever
comes from outside, so the code that holds a message need not look again. `as_dict` gives the form that
`blocks.support.pmts` turns into a PMT, and `files.writing.json_line` into JSON.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cache, partial
from typing import Annotated, Any, ClassVar, TypeVar, get_type_hints

import numpy as np

from .checks import real_number, whole_number

OK = "ok"
NO_SOURCE = "no_source"
POOR_FIT = "poor_fit"
AMBIGUOUS = "ambiguous"
NOT_CONVERGED = "not_converged"
UNCALIBRATED = "uncalibrated"
INVALID_INPUT = "invalid_input"
NO_SIGNAL = "no_signal"
BAD_SETTINGS = "bad_settings"

STATUS_MEANINGS = {
    OK: "plane waves explain the data",
    NO_SOURCE: "no direction stands out from the noise",
    POOR_FIT: "plane waves do not explain the data; check the calibration and the elements",
    AMBIGUOUS: "other directions fit the data about as well",
    NOT_CONVERGED: "the solver ran out of iterations",
    UNCALIBRATED: "the array is not calibrated, or its calibration does not hold here; calibrate it",
    INVALID_INPUT: "the frame holds NaN or infinity, or has a malformed tag",
    NO_SIGNAL: "the frame is all zeros, or fewer than two channels are live",
    BAD_SETTINGS: "the method or the count does not suit these frames; the console says why",
}

# The calibration's states under which no result is OK.
STALE, OTHER_FREQUENCY, NEEDED = UNTRUSTED_CALIBRATIONS = ("stale", "other_frequency", "needed")
SELF_CALIBRATED = "self"

EMISSION_FIELDS = ("offset_hz", "bandwidth_hz", "duration_s", "snr_db")
SAMPLE_FIELDS = ("measured", "coupling", "scale")

_MAX_COUNT = 1 << 62
_NAN = float("nan")
_M = TypeVar("_M", bound="Message")


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{name} must be text, which in a PMT is a symbol")
    return value


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise ValueError(f"{name} must be true or false")
    return bool(value)


def _array(name: str, value: Any, dtype: type) -> np.ndarray:
    values = np.atleast_1d(value)
    if values.dtype == object and values.ndim == 1:  # JSON has null for NaN
        values = np.array([_NAN if entry is None else entry for entry in values])
    if not np.can_cast(values.dtype, dtype, "same_kind"):
        raise ValueError(f"{name} must be a vector of {'real' if dtype is float else 'complex'} numbers")
    return values.astype(dtype, copy=False)


def real_vector(name: str, value: Any) -> np.ndarray:
    """`value` as a flat array of floats, or a ValueError."""
    return _array(name, value, float).ravel()


def _float(name: str, value: Any) -> float:
    return value if isinstance(value, float) else real_number(name, value)


def _mask(name: str, value: Any) -> np.ndarray:
    values = np.atleast_1d(value)
    if values.dtype != np.uint8 and not ((_array(name, values, float) == 0) | (values == 1)).all():
        raise ValueError(f"{name} must hold only 0 and 1")
    return values.astype(bool)


def _dictionary(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{name} must be a dictionary")
    return {str(key): entry for key, entry in value.items()}


def _tracks(name: str, value: Any) -> tuple[Track, ...]:
    if not isinstance(value, list | tuple):
        raise ValueError(f"{name} are not a Tracker's")
    return tuple(map(Track.from_dict, value))


# The types of the fields, each with its check. A Float may be NaN or infinite, and the other numbers may not.
Text = Annotated[str, _text]
Float = Annotated[float, _float]
Number = Annotated[float, real_number]
Count = Annotated[int, partial(whole_number, maximum=_MAX_COUNT)]
Vector = Annotated[np.ndarray, real_vector]
MaybeText = Annotated[str | None, _text]
MaybeFlag = Annotated[bool | None, _flag]
MaybeNumber = Annotated[float | None, real_number]
MaybeSize = Annotated[float | None, partial(real_number, minimum=0)]
MaybePositive = Annotated[float | None, partial(real_number, above=0)]
MaybeCount = Annotated[int | None, partial(whole_number, maximum=_MAX_COUNT)]
MaybeSampleCount = Annotated[int | None, partial(whole_number, minimum=1, maximum=_MAX_COUNT)]
MaybeLatitude = Annotated[float | None, partial(real_number, minimum=-90, maximum=90)]
MaybeLongitude = Annotated[float | None, partial(real_number, minimum=-180, maximum=180)]
MaybeVector = Annotated[np.ndarray | None, real_vector]
MaybeMask = Annotated[np.ndarray | None, _mask]
MaybeSamples = Annotated[np.ndarray | None, partial(_array, dtype=complex)]


class Message:
    """The conversion that all messages share."""

    _NAME: ClassVar[str]
    _ADVICE: ClassVar[str] = ""

    @classmethod
    def from_dict(cls: type[_M], values: Any) -> _M:
        """The message that a dictionary holds, such as a decoded PMT or a line of JSON.

        Raises:
            ValueError: it is not such a message, or the field that the error names is malformed.
        """
        if isinstance(values, cls):
            return values
        kind: type = cls
        if not isinstance(values, Mapping) or any(values.get(key) is None for key in _required(kind)):
            raise ValueError(f"a message is not a {cls._NAME}{cls._ADVICE}")
        checks, known, extra = checks_of(kind), {}, {}
        for key, value in values.items():
            if key not in checks:
                extra[key] = value
            elif value is not None:
                known[key] = checks[key](f"a {cls._NAME}'s {key}", value)
        return cls._from_checked(known, extra)

    @classmethod
    def _from_checked(cls: type[_M], known: dict[str, Any], extra: dict[str, Any]) -> _M:
        return cls(**known)

    def as_dict(self) -> dict[str, Any]:
        """The fields that messages, logs and JSON output carry. Those that are None are left out."""
        kind: type = type(self)
        values = vars(self)
        return {name: values[name] for name in checks_of(kind) if values[name] is not None and name != "dual"}


@cache
def checks_of(kind: type) -> dict[str, Callable[[str, Any], Any]]:
    """For each field of a kind of message, the function from a name and a value to the value in the field's type."""
    hints = get_type_hints(kind, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items() if hasattr(hint, "__metadata__")}


@cache
def _required(kind: type) -> list[str]:
    return [one.name for one in fields(kind) if one.default is MISSING and one.default_factory is MISSING]


@dataclass(frozen=True)
class Frame(Message):
    """The snapshots that make one estimate. In a flowgraph each field but `samples` is a stream tag of its name."""

    _NAME = "frame"

    samples: Annotated[np.ndarray, partial(_array, dtype=complex)]
    """Shape (T, M): one row for each snapshot, and one column for each channel."""
    sample_count: MaybeSampleCount = None
    """How many independent raw snapshots the rows stand for, if they were compressed."""
    live: MaybeMask = None
    """Which channels hold data: booleans of shape (M,) or (T, M). None means all."""
    noise_std: MaybeSize = None
    """The standard deviation of the noise in one raw complex sample, if it is known."""
    frequency_hz: MaybeSize = None
    """The signal's radio frequency, which sets the spacing of an array given in metres."""
    overdrive: MaybeFlag = None
    """Whether an ADC clipped, if the radio says."""
    calibration: MaybeText = None
    """The state of the calibration, if a block has judged it."""
    coupling: MaybeSamples = None
    """What self-calibration found and left in the samples: the antennas' mixing matrix less the identity, (M, M)."""
    scale: MaybeSamples = None
    """Beside `coupling`, one complex factor on the phases of the antennas' places."""
    phase_error_deg: MaybeSize = None
    """The rms error that the calibration may have left at the signal's frequency."""
    offset_hz: MaybeNumber = None
    """The distance from the tuned frequency. This and the next three describe an emission of the Signal Finder."""
    bandwidth_hz: MaybeSize = None
    duration_s: MaybeSize = None
    snr_db: MaybeNumber = None
    realtime: MaybeFlag = None
    """Whether it comes from a live radio, and may be dropped for a newer frame."""
    dropped: MaybeCount = None
    """How many frames were dropped before it."""
    true_angles_deg: MaybeVector = None
    """Where the sources of a simulation are."""

    def emission(self) -> dict[str, Any]:
        """The four fields that describe an emission."""
        return {name: getattr(self, name) for name in EMISSION_FIELDS}


def _empty() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class Estimate(Message):
    """The K sources that were found in one frame. Trust them only when `status` is "ok".

    Attributes:
        status: "ok", or a word for why the result is doubtful. docs/reference/api.md lists the words.
        angles_deg: The direction of each source, in degrees clockwise from forward. Shape (K,), ascending.
        powers_db: The power of each source at one antenna, where 0 dB is an amplitude of one. Shape (K,).
        std_deg: The standard deviation of each angle, in degrees. Shape (K,).
        residual_db: 10 log10(||Y - Y_fit||^2 / ||Y||^2), the share of the measured energy that the sources leave
            unexplained. It includes the noise.
        best_guess_deg: The angle of the strongest source or, if no source is certain, the likeliest direction.
        dual: The coefficients of the dual polynomial, shape (T, N), from the methods that solve for one.
        array_error: The relative rms error that the antennas' responses appear to have, or NaN. Where the noise
            level is not known, this includes the noise.
        fault: The channel that spoils the fit and what is wrong with it, in words. It is empty if none can be named.
        aliases_deg: Other angles that fit as well as one of `angles_deg`. The mirror images behind a line of
            antennas are not listed.
    """

    _NAME = "result"
    _ADVICE = "; connect the DOA Sink's doa port"

    status: Text
    angles_deg: Vector = field(default_factory=_empty)
    powers_db: Vector = field(default_factory=_empty)
    std_deg: Vector = field(default_factory=_empty)
    residual_db: Float = _NAN
    best_guess_deg: Float = _NAN
    dual: MaybeSamples = field(default=None, repr=False)
    array_error: Float = _NAN
    fault: Text = ""
    aliases_deg: Vector = field(default_factory=_empty)


@dataclass(frozen=True, kw_only=True)
class Track(Message):
    """One transmitter as the Tracker knows it after a result. docs/reference/streams.md describes the fields."""

    _NAME = "track"

    id: Count
    angle_deg: Number
    std_deg: Number
    rate_deg_s: Number
    frequency_hz: MaybeNumber = None
    offset_hz: MaybeNumber = None
    bandwidth_hz: MaybeNumber = None
    power_db: Number
    snr_db: MaybeNumber = None
    first_s: MaybeNumber = None
    last_s: MaybeNumber = None
    count: Annotated[int, partial(whole_number, minimum=1)] = 1
    bearing_deg: MaybeNumber = None
    mirror_bearing_deg: MaybeNumber = None


@dataclass(frozen=True)
class Result(Estimate):
    """An estimate with what is known of its frame, as the `doa` port, the logs and the displays carry it.

    One that `from_dict` made has a finite angle, a finite power and a `std_deg` for each source. Powers that the
    sender left out are 0 dB, and deviations NaN. A PMT has no shapes, so `measured` may be flat.
    """

    frame: MaybeCount = None
    start: MaybeCount = None
    sample_count: MaybeSampleCount = None
    method: MaybeText = None
    spacing: MaybePositive = None
    frequency_hz: MaybeSize = None
    time_s: MaybeNumber = None
    offset_hz: MaybeNumber = None
    bandwidth_hz: MaybeNumber = None
    duration_s: MaybeNumber = None
    snr_db: MaybeNumber = None
    dropped: MaybeCount = None
    calibration: MaybeText = None
    overdrive: MaybeFlag = None
    live: MaybeMask = None
    true_angles_deg: MaybeVector = None
    measured: MaybeSamples = field(default=None, repr=False)
    coupling: MaybeSamples = field(default=None, repr=False)
    """This and `scale` are the frame's. They say how to read `measured`, and are not passed on without it."""
    scale: MaybeSamples = field(default=None, repr=False)
    tags: Annotated[dict[str, Any] | None, _dictionary] = None
    """The user's own stream tags on the frame, by key."""
    tracks: Annotated[tuple[Track, ...] | None, _tracks] = None
    """None until the result has passed a Tracker, which also sets the fields after it."""
    hold_s: MaybeNumber = None
    heading_deg: MaybeNumber = None
    bearings_deg: MaybeVector = None
    heading_std_deg: MaybeSize = None
    latitude_deg: MaybeLatitude = None
    longitude_deg: MaybeLongitude = None
    speed_m_s: MaybeSize = None
    extra: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """The keys that other people's blocks have added. They pass through unchecked."""

    @classmethod
    def _from_checked(cls, known: dict[str, Any], extra: dict[str, Any]) -> Result:
        angles_deg = known.get("angles_deg", ())
        powers_db = known.setdefault("powers_db", np.zeros(len(angles_deg)))
        std_deg = known.setdefault("std_deg", np.full(len(angles_deg), _NAN))
        if not len(angles_deg) == len(powers_db) == len(std_deg) or not np.isfinite([angles_deg, powers_db]).all():
            raise ValueError("a result needs a finite angle, a power and a std_deg for each source")
        return cls(**known, extra=extra)

    def as_dict(self) -> dict[str, Any]:
        values = {**self.extra, **super().as_dict()}
        if self.measured is None:
            values = {key: value for key, value in values.items() if key not in SAMPLE_FIELDS}
        if self.tracks is not None:
            values["tracks"] = [track.as_dict() for track in self.tracks]
        return values


@dataclass(frozen=True)
class Pose(Message):
    """Where the array is and which way it points, at one time. What is not known is None."""

    _NAME = "pose"

    heading_deg: Annotated[float | None, partial(real_number, minimum=-360, maximum=360)] = None
    """The array's forward direction, clockwise from true north."""
    time_s: MaybeNumber = None
    latitude_deg: MaybeLatitude = None
    longitude_deg: MaybeLongitude = None
    speed_m_s: MaybeSize = None
    heading_std_deg: MaybeSize = None
    """The standard deviation of a measured heading. A typed one has none."""


@dataclass(frozen=True)
class Fix(Message):
    """Where a transmitter is, in degrees north and east. The circle of `radius_m` holds it 95 times in 100."""

    _NAME = "fix"

    latitude_deg: Number
    longitude_deg: Number
    radius_m: Number
