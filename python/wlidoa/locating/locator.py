"""The Locator: a fix from the frames of a drive."""

from __future__ import annotations

import math
import os
from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from ..arrays.base import Array, checked_array, wrapped_deg
from ..arrays.learned import with_antenna_errors
from ..checks import hertz, real_number, whole_number
from ..files.writing import replace_whole
from ..messages import AMBIGUOUS, NOT_CONVERGED, OK, POOR_FIT, UNTRUSTED_CALIBRATIONS, Fix, Pose, Result
from ..signals.frame import check_has_q, outer_sum, surely_samples
from .hunt import Hunt, Likelihood
from .looks import Looks
from .spectra import BEARINGS_DEG, BINS, Stretch, reported_spectrum, signal_covariance
from .sphere import EARTH_RADIUS_M, Observers, coordinates_deg, distance_m, place_at
from .state import HUNT_FORMAT, MOST_LOOKS, State

USUAL_WIDTH_HZ = 25e3

_KEPT_HUNTS = 8
_STRETCH_M, _STRETCH_S, _STRETCH_TURN_DEG = 25.0, 5.0, 12.0
_PATIENCE = 1.7
_MERGED_LOOKS = MOST_LOOKS * 7 // 8
_MOST_STATIONS = 32
_MOST_ROUTE_POINTS = 2000
_SMOOTHING_DEG, _ARRAY_STD_DEG = 5.0, 1.0
_HEARD = (OK, AMBIGUOUS, POOR_FIT, NOT_CONVERGED)


class Locator:
    """Finds one transmitter from the frames of a moving array, even where echoes are stronger than the direct wave.

        locator = wlidoa.Locator(array)
        locator.add(samples, time_s=12.5, latitude_deg=52.2, longitude_deg=0.12, heading_deg=270)
        print(locator.bearing_deg, locator.fix)

    It keeps the whole spectrum of each stretch of road, and adds the spectra up over the map. Its memory and its time
    for each frame are bounded. The answers depend only on the frames, and not on when they are asked for. It is for
    one thread.

    Args:
        array: the antennas. It may be None if only `add_result` is used, which then reads each result's angles.
        memory_s: for a transmitter that moves, the seconds in which a frame's weight falls to 1/e. None never forgets.
    """

    def __init__(self, array: Array | None, memory_s: float | None = None) -> None:
        self._array = None if array is None else checked_array(array)
        self._antennas = self._array
        """The same, with the coupling that self-calibration has left in the latest samples."""
        self._memory_s = None if memory_s is None else real_number("memory_s", memory_s, above=0)
        self._chosen_hz: float | None = None
        self._width_hz, self._posed_s = USUAL_WIDTH_HZ, -math.inf
        self._set_aside: deque[State] = deque(maxlen=_KEPT_HUNTS)
        self.reset()

    def reset(self) -> None:
        """Forget the hunt, and start a new one."""
        self._state = State(frequency_hz=self._chosen_hz)
        self._all: Looks | None = None

    def follow(self, frequency_hz: float | None, width_hz: float | None = None) -> None:
        """Have `add_result` take only the signal within `width_hz` around `frequency_hz`. None takes the first heard.

        Another signal has a hunt of its own. The last eight go on where they were when they are chosen again.
        """
        chosen_hz = None if frequency_hz is None else hertz("frequency_hz", frequency_hz)
        self._width_hz = self._width_hz if width_hz is None else real_number("width_hz", width_hz, above=0)
        self._chosen_hz = chosen_hz
        if chosen_hz is None:
            return
        if not self._is_about(self._state, chosen_hz):
            earlier = next((state for state in self._set_aside if self._is_about(state, chosen_hz)), State())
            if earlier in self._set_aside:
                self._set_aside.remove(earlier)
            if len(self._looks()):
                self._set_aside.append(self._state)
            self._state, self._all = earlier, None
        self._state.frequency_hz = chosen_hz

    @property
    def frequency_hz(self) -> float | None:
        """The frequency in Hz of the signal that is followed, or None until one is chosen or heard."""
        return self._state.frequency_hz

    def add(
        self,
        samples: ArrayLike,
        *,
        time_s: float,
        latitude_deg: float,
        longitude_deg: float,
        heading_deg: float | None,
        heading_std_deg: float | None = None,
        frequency_hz: float | None = None,
        sample_count: int | None = None,
    ) -> None:
        """Add a frame. One of noise alone, with NaN in it or without a heading only tells where the array is now.

        Args:
            samples: complex, in shape (T, M) for T snapshots of M antennas, or (M,) for one.
            time_s: when they were taken, in seconds on any clock.
            latitude_deg, longitude_deg: where the array was, in degrees north and east.
            heading_deg: where its forward direction pointed, in degrees clockwise from true north.
            heading_std_deg: the standard deviation of that heading in degrees, if it is known.
            frequency_hz: the signal's frequency, if it is not the array's.
            sample_count: how many snapshots the rows stand for, if they were compressed.
        """
        sensors = checked_array(self._array).sensors
        rows = np.atleast_2d(samples)
        if rows.dtype.kind not in "iufc" or rows.ndim != 2 or rows.shape[1] != sensors or not len(rows):
            raise ValueError(f"samples must be numbers in shape (snapshots, {sensors}), not {rows.dtype} {rows.shape}")
        if not surely_samples(rows):
            check_has_q("samples", rows)
        result = Result(
            OK,
            measured=rows,
            sample_count=whole_number("sample_count", len(rows) if sample_count is None else sample_count, minimum=1),
            frequency_hz=None if frequency_hz is None else real_number("frequency_hz", frequency_hz, above=0),
            time_s=real_number("time_s", time_s),
            latitude_deg=real_number("latitude_deg", latitude_deg, -90, 90),
            longitude_deg=real_number("longitude_deg", longitude_deg, -360, 360),
            heading_deg=None if heading_deg is None else real_number("heading_deg", heading_deg),
            heading_std_deg=None if heading_std_deg is None else real_number("heading_std_deg", heading_std_deg, 0),
        )
        self._add(result, None)

    def add_result(self, result: Result | dict, station: str | None = None) -> None:
        """Add a result of the DOA Sink or a line of its log, with `latitude_deg`, `longitude_deg` and `heading_deg`.

        Args:
            result: one without a place is ignored. One without `measured` counts by its angles.
            station: the name of another station that it comes from. Its array is not known, so its angles count.
        """
        result = Result.from_dict(result)
        if not self.follows(result):
            result = replace(result, heading_deg=None)  # it still tells where the array is
        self._add(result, station)

    def follows(self, result: Result) -> bool:
        """Tell whether a result is of the signal that is followed."""
        return self._is_about(self._state, result.frequency_hz, result.bandwidth_hz or 0.0)

    def add_pose(self, pose: Pose) -> None:
        """Tell where the array is now, so that the bearing stays right while the transmitter is silent."""
        if pose.latitude_deg is not None and pose.longitude_deg is not None:
            self._move_to(place_at(pose.latitude_deg, pose.longitude_deg))
            self._posed_s = -math.inf if pose.time_s is None else pose.time_s

    @property
    def fix(self) -> Fix | None:
        """The likeliest place, with the circle that holds the transmitter 95 times in 100. None while unknown."""
        return self._looks().fix

    @property
    def bearing_deg(self) -> float | None:
        """The transmitter's bearing from the latest place, in degrees clockwise from true north. None while unknown.

        It is the likeliest bearing given all the frames so far, so it is known long before the range is.
        """
        return self._bearing()[0]

    @property
    def bearing_std_deg(self) -> float | None:
        """The rms error in degrees that is to be expected of `bearing_deg`."""
        return self._bearing()[1]

    @property
    def distance_m(self) -> float | None:
        """The distance in metres from the latest place to the fix."""
        if (fix := self.fix) is None or self._state.here is None:
            return None
        return float(distance_m(self._state.here, place_at(fix.latitude_deg, fix.longitude_deg)))

    def route(self) -> np.ndarray:
        """Return the latitudes and longitudes of up to 2,000 points of the route in degrees, in shape (N, 2)."""
        state = self._state
        return coordinates_deg(np.array([*state.route, *([] if state.here is None else [state.here])]).reshape(-1, 3))

    def bearings(self) -> np.ndarray:
        """Return the latitude, longitude and strongest bearing of each stretch of road in degrees, in shape (K, 3)."""
        looks = self._looks()
        return np.column_stack([coordinates_deg(looks.places), BEARINGS_DEG[looks.log_spectra.argmax(axis=1)]])

    def likelihood(self, size: int = 96) -> Likelihood | None:
        """Return a picture of the likelihood, `size` cells each way, around the fix or else around the route."""
        if not len(looks := self._looks()):
            return None
        return Likelihood.around(self.fix, looks.places, lambda places: looks.exponent * looks.votes(places), size)

    def hunt(self) -> Hunt:
        """Return the fix, the route, the bearings and the likelihood together, to be drawn or exported."""
        return Hunt(self.fix, self.route(), self.bearings(), self.likelihood())

    def as_text(self) -> str:
        """Return what `save` writes."""
        return self._state.as_text(self._array)

    def load_text(self, text: str) -> None:
        """Go on from a hunt that `as_text` gave. If the text is not one, raise a ValueError and change nothing."""
        self._state, self._all = State.from_text(text, self._sensors), None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the hunt to a JSON file. It replaces only an earlier hunt, which stays as NAME.bak."""
        HUNT_FORMAT.check_writable(path)
        replace_whole(Path(path).expanduser(), self.as_text())

    def load(self, path: str | os.PathLike[str]) -> None:
        """Go on from a hunt that `save` wrote."""
        text = HUNT_FORMAT.read_text(Path(path).expanduser())
        try:
            self.load_text(text)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    @property
    def _sensors(self) -> int:
        return 0 if self._array is None else self._array.sensors

    def _is_about(self, state: State, frequency_hz: float | None, width_hz: float = 0.0) -> bool:
        if not state.frequency_hz or not frequency_hz:
            return True
        return abs(frequency_hz - state.frequency_hz) <= max(self._width_hz, width_hz) / 2

    def _add(self, result: Result, station: str | None) -> None:
        state = self._state
        if result.latitude_deg is None or result.longitude_deg is None:
            return
        place = place_at(result.latitude_deg, result.longitude_deg)
        time_s = state.time_s if result.time_s is None else result.time_s
        evidence = self._evidence(result, own=station is None)
        # Poses run ahead of the results, and the route would zigzag between the two.
        if station is None and time_s > self._posed_s + _STRETCH_S:
            self._move_to(place)
        if evidence is not None and result.heading_deg is not None:
            self._gather(station or "", place, time_s, result, *evidence)

    def _evidence(self, result: Result, own: bool) -> tuple[np.ndarray, np.ndarray | None] | None:
        """A covariance with its live channels, or else a spectrum with None."""
        if result.heading_deg is None or result.status not in _HEARD or result.calibration in UNTRUSTED_CALIBRATIONS:
            return None
        if not own or self._array is None or result.measured is None:
            # Only a line has a spacing, or tracks with a mirror image.
            mirrored = bool(result.spacing) or any(t.mirror_bearing_deg is not None for t in result.tracks or ())
            mirrored |= own and self._array is not None and not self._array.full_circle
            spectrum = reported_spectrum(result, result.heading_deg, mirrored)
            return None if spectrum is None else (spectrum, None)
        if result.measured.size % self._sensors or (result.live is not None and len(result.live) != self._sensors):
            raise ValueError(f"a result is not from {self._sensors} antennas; give the Locator the DOA Sink's array")
        self._antennas = with_antenna_errors(self._array, result.coupling, result.scale)
        rows = result.measured.reshape(-1, self._sensors)
        live = rows.any(axis=0)
        if live.sum() < 2 or not np.isfinite(rows).all():
            return None
        covariance = signal_covariance(outer_sum(rows[:, live] / np.abs(rows).max()), result.sample_count or len(rows))
        return None if covariance is None else (covariance, live)

    def _move_to(self, place: np.ndarray) -> None:
        state = self._state
        state.here = place
        if not state.route or math.dist(place, state.route[-1]) * EARTH_RADIUS_M >= state.route_step_m:
            state.route.append(place)
        if len(state.route) >= _MOST_ROUTE_POINTS:
            state.route, state.route_step_m = state.route[::2], 2 * state.route_step_m

    def _gather(
        self, station: str, place: np.ndarray, time_s: float, result: Result, part: np.ndarray, live: np.ndarray | None
    ) -> None:
        """Add a frame to its station's stretch, after closing that if the frame does not continue it."""
        state, heading_deg = self._state, (result.heading_deg or 0.0) % 360
        new = Stretch(place, time_s, heading_deg, result.frequency_hz, live, np.zeros_like(part))
        if station in state.open and not _continues(state.open[station], new):
            self._close(station)
        stretch = state.open.setdefault(station, new)
        stretch.total = stretch.total + part
        stretch.frames += 1
        stretch.places = stretch.places + place
        stretch.turns_deg += float(wrapped_deg(heading_deg - stretch.heading_deg))
        stretch.heading_variances += min(result.heading_std_deg or 0.0, 180) ** 2
        state.time_s, state.frequency_hz, self._all = time_s, state.frequency_hz or result.frequency_hz, None
        for name, other in list(state.open.items()):
            # Only a locator that forgets needs the stations' clocks to agree.
            is_old = self._memory_s is not None and time_s - other.start_s > 2 * _STRETCH_S
            if is_old or len(state.open) > _MOST_STATIONS:
                self._close(name)

    def _close(self, station: str) -> None:
        looks = self._with(self._state.looks, self._state.open.pop(station))
        self._state.looks = looks.merged(_MERGED_LOOKS) if len(looks) >= MOST_LOOKS else looks

    def _with(self, looks: Looks, stretch: Stretch) -> Looks:
        if self._memory_s is not None and len(looks):
            looks = looks.faded(math.exp(-max(stretch.start_s - looks.times_s.max(), 0) / self._memory_s))
        place = np.divide(stretch.places, np.linalg.norm(stretch.places))
        return looks.plus(place, stretch.log_spectrum(self._antennas), stretch.mean_heading_deg, stretch.start_s)

    def _looks(self) -> Looks:
        """The closed looks, and the stretches that are still open."""
        if self._all is None:
            self._all = self._state.looks
            for stretch in self._state.open.values():
                self._all = self._with(self._all, stretch)
        return self._all

    def _bearing(self) -> tuple[float | None, float | None]:
        """The peak of the posterior as it is seen from the latest place, and the rms spread around it."""
        state = self._state
        # The closed looks change only every few seconds, and their posterior is kept. Early on the rest matter too.
        looks = state.looks if len(state.looks) >= 8 else self._looks()
        if state.here is None or not len(looks) or looks.is_contradictory:
            return None, None
        masses = looks.posterior.masses
        bearings_deg = Observers(state.here[None]).sight(looks.posterior.places)[0][:, 0]
        counts = np.bincount(np.rint(bearings_deg * (BINS / 360)).astype(int) % BINS, masses, BINS)
        peak_deg = BEARINGS_DEG[np.argmax(gaussian_filter1d(counts, _SMOOTHING_DEG * BINS / 360, mode="wrap"))]
        offsets_deg = wrapped_deg(bearings_deg - peak_deg)
        shift_deg = np.average(offsets_deg, weights=masses * softmax(-0.5 * (offsets_deg / _SMOOTHING_DEG / 2) ** 2))
        variance = masses @ (offsets_deg - shift_deg) ** 2 + _ARRAY_STD_DEG**2
        return float(peak_deg + shift_deg) % 360, float(np.sqrt(variance))


def _continues(stretch: Stretch, new: Stretch) -> bool:
    turn_deg = wrapped_deg(new.heading_deg - stretch.mean_heading_deg)
    # It takes about as many frames as antennas to part the paths, so a slow frame rate gets a longer stretch.
    patience = _PATIENCE if new.live is not None and stretch.frames < len(new.live) else 1
    return bool(
        math.dist(new.start, stretch.start) * EARTH_RADIUS_M < patience * _STRETCH_M
        and abs(new.start_s - stretch.start_s) < patience * _STRETCH_S
        and (new.live is None or abs(turn_deg) < _STRETCH_TURN_DEG)
        and np.array_equal(new.live, stretch.live)  # type: ignore[arg-type]
        and math.isclose(new.frequency_hz or 0, stretch.frequency_hz or 0, rel_tol=0.01)
    )
