"""How a block tells the window what is amiss.

A diagnostic stays on its block, where a display downstream looks it up. Tags could not do this, since they need a
frame to travel on, and a message port would need wiring.
"""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Iterable, Iterator

from gnuradio import gr

from ...tracking.view_model import Diagnostic
from .base import log, upstream_of


def post(
    block: gr.basic_block, topic: str, text: str | None, withdraws: bool = False, is_refusal: bool = False
) -> None:
    """Replace what `block` says on `topic`, or without text take it back. `block` must not be hierarchical."""
    _by_topic(block)[topic] = Diagnostic(text or "", withdraws, is_refusal)


def post_and_log(block: gr.basic_block, topic: str, text: str | None) -> None:
    """As `post`, and for a flowgraph without a window each text also goes to the console, once."""
    logged = vars(block).setdefault("_wlidoa_logged", set())
    if text and text not in logged:
        logged.add(text)
        log(block, "warn", text)
    post(block, topic, text)


@contextlib.contextmanager
def posting_refusal(block: gr.basic_block, setting: str, withdraws: bool = False) -> Iterator[None]:
    """Around a setter, whose widget goes on showing a refused value. The diagnostic stays until one is accepted."""
    try:
        yield
    except (ValueError, OSError) as error:
        post(block, setting, f"the {setting} was refused: {error}", withdraws, is_refusal=True)
        raise
    post(block, setting, None)


def diagnostics_of(blocks: Iterable[gr.basic_block]) -> list[Diagnostic]:
    return [diagnostic for block in blocks for diagnostic in _by_topic(block).copy().values() if diagnostic.text]


class Upstream:
    """The blocks that feed an output. Weakly, since a window or a server may outlive the flowgraph and its buffers."""

    def __init__(self) -> None:
        self._blocks: list[weakref.ref[gr.basic_block]] = []

    def find(self, block: gr.basic_block) -> None:
        """Once its flowgraph is running."""
        self._blocks = list(map(weakref.ref, upstream_of(block)))

    def post(self, topic: str, text: str | None) -> None:
        """Leave an output's own diagnostic on the block that feeds it, where the other outputs of that block look."""
        if self._blocks and (nearest := self._blocks[-1]()) is not None:
            post(nearest, topic, text)

    def diagnostics(self) -> list[Diagnostic]:
        return diagnostics_of(block for reference in self._blocks if (block := reference()) is not None)


def _by_topic(block: gr.basic_block) -> dict[str, Diagnostic]:
    by_topic: dict[str, Diagnostic] = vars(block).setdefault("_wlidoa_diagnostics", {})
    return by_topic
