"""WLi Weight Designer: the first stage, where the method is chosen."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from ..arrays.base import Array, checked_array
from ..estimation import pipeline
from ..estimation.completion.tuning import Tuning
from ..estimation.methods import Settings
from ..messages import Frame
from .support.base import survives_error
from .support.frame_block import FrameBlock
from .support.pmts import Pmt
from .support.tags import INVALID, SETTINGS, WEIGHTS, Tags, settings_pmt, weights_pmt


class weight_designer(FrameBlock):
    """Chooses the method for the two blocks that follow, and designs its weights.

    The Hankel methods minimise |W_L H(g) W_R|_*, the sum of the singular values of a weighted Hankel matrix of the
    signal g. This block designs the weights W_L and W_R for each frame. A frame is one item of T x M complex samples,
    for T snapshots and M antennas. It passes through unchanged, with the method and the weights as tags.

    Args:
        array: Where the M antennas are.
        snapshots: The number T of snapshots in each frame.
        method: One of `wlidoa.METHODS`. The completer and the sink follow it.
        tuning: The expert settings, which apply while the method is one of the Hankel methods.
    """

    def __init__(
        self, array: Array, snapshots: int = 1, method: str = "adaptive", tuning: Tuning | None = None
    ) -> None:
        sensors = checked_array(array).sensors
        super().__init__("weight_designer", array, snapshots, sensors, sensors)
        self._tuning = tuning or Tuning()
        self._choice = self._choose(method)

    @survives_error
    def set_method(self, method: str) -> None:
        self._choice = self._choose(method)

    def _choose(self, method: str) -> tuple[Settings, Pmt]:
        settings = Settings(method)
        if settings.row.variant:
            settings = replace(settings, tuning=self._tuning)
            # A trial design, so that weights or pencils that do not fit are refused before the stream starts.
            pipeline.design(self._array, Frame(np.ones((self._snapshots, self._array.sensors))), settings)
        return settings, settings_pmt(settings)

    def is_slow(self, tags: Tags) -> bool:
        settings = self._choice[0]
        return settings.tuning.design == "leverage" or bool(settings.row.variant and settings.row.variant.learned)

    def process(self, samples: np.ndarray, tags: Tags) -> np.ndarray:
        settings, tags[SETTINGS] = self._choice
        if settings.row.variant and INVALID not in tags:
            # Settings that do not suit this frame fail again in the completer, which gives it a status.
            with contextlib.suppress(ValueError):
                if (weights := pipeline.design(self._array, tags.frame(samples), settings)) is not None:
                    tags[WEIGHTS] = weights_pmt(weights)
        return samples
