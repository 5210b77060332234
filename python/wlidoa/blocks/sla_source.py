"""SLA Source: simulated frames from any array."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from gnuradio import gr
from numpy.typing import ArrayLike

from ..arrays.base import Array, checked_array
from ..checks import one_of, real_number, whole_number
from ..simulation.scenes import PAPER_SCENES, SIGNALS, Scene, simulate
from .support.base import WORK_DONE, align_output_buffer, ends_on_error, keep_alive, survives_error
from .support.frame_block import checked_snapshots, frame_signature
from .support.pmts import symbol, to_pmt

_MAX_BATCH = 16
_MAX_SLEEP_S = 0.1


class sla_source(gr.sync_block):
    """Simulates frames from sources far from an array, such as a sparse linear array (SLA).

    Each output item is one frame from `simulate`: `snapshots` rows of M complex samples, one for each antenna. The
    sources get new random phases in each frame, and the tag true_angles_deg gives their angles.

    Args:
        array: where the M antennas are.
        angles_deg: the sources' angles in degrees, clockwise from forward.
        powers_db: one power in dB for each source, or one for all. 0 dB is an amplitude of one.
        snr_db: the sources' mean total power at one antenna over the noise power, in dB. None gives no noise.
        snapshots: the number of snapshots in each frame.
        scene: "custom", or "a" to "d" for one of the paper's scenes in place of the angles and powers.
        signal: "tone" gives each source a carrier, and "noise" a Gaussian waveform.
        coherent: whether all sources carry the same waveform, as the paths of one transmitter do.
        seed: the same seed gives the same frames.
        frame_rate_hz: the frames a second, paced as from a live radio. 0 makes them as fast as they are taken.
        frames: the stream ends after this many frames. With 0 it never ends.
    """

    def __init__(
        self,
        array: Array,
        angles_deg: ArrayLike = (-20.0, 30.0),
        powers_db: ArrayLike | None = None,
        snr_db: float | None = 30.0,
        snapshots: int = 1,
        scene: str = "custom",
        signal: str = "tone",
        coherent: bool = False,
        seed: int = 0,
        frame_rate_hz: float = 0.0,
        frames: int = 0,
    ) -> None:
        self._array = checked_array(array)
        self._snapshots = checked_snapshots(array, snapshots)
        self._custom = Scene.checked(angles_deg, powers_db, self._array)
        self._powers_db = powers_db
        self._preset = _checked_preset(scene)
        self._snr_db = _checked_snr(snr_db)
        self._signal = one_of("signal", signal, SIGNALS)
        self._coherent = bool(coherent)
        self._rng = np.random.default_rng(whole_number("seed", seed))
        self._frame_rate_hz = real_number("frame_rate_hz", frame_rate_hz, minimum=0)
        self._due_s = 0.0
        self._frames = whole_number("frames", frames)
        self._made = 0
        gr.sync_block.__init__(self, "sla_source", None, frame_signature(self._snapshots, array.sensors))
        align_output_buffer(self, 8 * self._snapshots * array.sensors)
        keep_alive(self)

    @survives_error
    def set_sources(self, angles_deg: ArrayLike, powers_db: ArrayLike | None = None) -> None:
        """Change angles and powers together, as a change in their number needs."""
        self._custom, self._powers_db = Scene.checked(angles_deg, powers_db, self._array), powers_db

    def set_angles_deg(self, angles_deg: ArrayLike) -> None:
        self.set_sources(angles_deg, self._powers_db)

    def set_powers_db(self, powers_db: ArrayLike | None) -> None:
        self.set_sources(self._custom.angles_deg, powers_db)

    @survives_error
    def set_snr_db(self, snr_db: float | None) -> None:
        self._snr_db = _checked_snr(snr_db)

    @survives_error
    def set_scene(self, scene: str) -> None:
        self._preset = _checked_preset(scene)

    @ends_on_error
    def work(self, input_items: Any, output_items: Any) -> int:
        count = min(len(output_items[0]), _MAX_BATCH)
        if self._frames:
            if self._made == self._frames:
                return WORK_DONE
            count = min(count, self._frames - self._made)
        if self._frame_rate_hz:
            count = int(self._wait_for_frame())

        scene = self._preset or self._custom
        tags = {"true_angles_deg": to_pmt(np.sort(scene.angles_deg))}
        # An endless paced stream stands in for a radio. A counted one is an experiment, and loses nothing.
        if self._frame_rate_hz and not self._frames:
            tags["realtime"] = to_pmt(True)
        for index in range(count):
            output_items[0][index] = simulate(
                self._array,
                scene.angles_deg,
                scene.powers_db,
                snr_db=self._snr_db,
                snapshots=self._snapshots,
                signal=self._signal,
                coherent=self._coherent,
                seed=self._rng,
            ).samples.ravel()
            for key, value in tags.items():
                self.add_item_tag(0, self.nitems_written(0) + index, symbol(key), value)
        self._made += count
        return count

    def _wait_for_frame(self) -> bool:
        """Sleeps in short turns, so that the flowgraph can stop between them."""
        wait_s = self._due_s - time.monotonic()
        time.sleep(min(max(wait_s, 0), _MAX_SLEEP_S))
        if wait_s > _MAX_SLEEP_S:
            return False
        period_s = 1 / self._frame_rate_hz
        self._due_s = max(self._due_s + period_s, time.monotonic() + period_s / 2)
        return True


def _checked_preset(scene: str) -> Scene | None:
    return PAPER_SCENES.get(one_of("scene", scene, ("custom", *PAPER_SCENES)))


def _checked_snr(snr_db: float | None) -> float | None:
    return None if snr_db is None or snr_db == np.inf else real_number("snr_db", snr_db, -300, 300)
