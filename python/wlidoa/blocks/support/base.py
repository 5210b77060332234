"""Ties Python blocks to their flowgraph: they live as long as it does, fail with it, and learn that it is stopping.

GNU Radio does none of this. Its connect() keeps only a block's C++ half, which crashes the process once the Python
half is collected. Its wait() hangs after an exception in a block, and its stop() reaches a block only after work()
has returned. A block is never told what it was connected to, so the last lines of this module replace four
attributes of GNU Radio's classes. Each does only what it did before, unless the flowgraph holds a block of ours.
"""

from __future__ import annotations

import atexit
import contextlib
import functools
import gc
import math
import mmap
import threading
import traceback
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import pmt
from gnuradio import gr

from ...threads import finish_abandoned

WORK_DONE = -1

_DRAIN_S = 2.0
"""Time for the frames ahead of a failed block to reach the sinks."""
_SIGNAL_POLL_S = 0.1
_SCHEDULER_BUFFER_BYTES = 65536
_HELD = "_wlidoa_blocks"
"""The attribute in which a graph holds our blocks, so that the collector can free one whose blocks refer back to it."""
_Method = TypeVar("_Method", bound=Callable[..., Any])


class BlockFailed(SystemExit, RuntimeError):
    """Raised by wait() and run(). It is a SystemExit too, since PyQt aborts on anything else as a window closes."""


@dataclass(eq=False)
class _Node:
    """The place of one of our blocks, or of anyone's graph, in the hierarchy. It keeps no block alive."""

    python_half: Callable[[], Any] = lambda: None
    parents: list[_Node] = field(default_factory=list)
    """The graphs that it was connected in, the latest first."""
    top: _Node | None = None
    """Of a block: the top block that last started it."""
    stopping: threading.Event = field(default_factory=threading.Event)
    """Of a block: set when that run is stopped."""

    @property
    def is_in_use(self) -> bool:
        return self.python_half() is not None or bool(self.parents)

    def ancestors(self) -> Iterator[_Node]:
        for parent in self.parents:
            yield parent
            yield from parent.ancestors()


_blocks: dict[int, _Node] = {}
"""Ours, by unique_id()."""
_graphs: weakref.WeakKeyDictionary[Any, _Node] = weakref.WeakKeyDictionary()
"""By their C++ halves, which are all that connect() passes on."""
_running: dict[_Node, gr.top_block] = {}
"""From the start to the end of wait(). A flowgraph that is freed in between deadlocks on the GIL."""
_finished: weakref.WeakSet[Any] = weakref.WeakSet()
"""The C++ halves of flowgraphs that have run, and so hold buffers."""
_failures: dict[int, tuple[str, threading.Timer]] = {}
"""Until wait() reports them: the failed block's unique_id(), the cause, and what stops the rest of its flowgraph."""
_lock = threading.RLock()
_plain_stop, _plain_wait = gr.top_block.stop, gr.top_block.wait


def keep_alive(block: gr.basic_block) -> None:
    """Have whatever `block` is connected in hold on to it. A hierarchical block need not call this."""
    node = _blocks[block.unique_id()] = _Node(weakref.ref(block))
    weakref.finalize(block, _blocks.pop, block.unique_id()).atexit = False
    block.start = functools.partial(_start, node)


def log(block: gr.basic_block, level: str, text: str) -> None:
    """Write to GNU Radio's log under the block's name. `level` is "info", "warn" or "error"."""
    getattr(gr.logger(block.alias()), level)(text)


def ends_on_error(work: _Method) -> _Method:
    """For work methods: log an exception, end the stream and have wait() raise. Left alone, wait() would hang."""

    @functools.wraps(work)
    def guarded(self: gr.basic_block, *args: Any) -> int:
        try:
            return int(work(self, *args))
        except Exception as error:
            _report(self, error)
            _fail(self, str(error) or type(error).__name__)
            return WORK_DONE

    return guarded  # type: ignore[return-value]


def survives_error(handler: _Method) -> _Method:
    """For message handlers and setters that widgets call: log an exception and carry on unchanged."""

    @functools.wraps(handler)
    def guarded(self: gr.basic_block, *args: Any, **kwargs: Any) -> Any:
        try:
            return handler(self, *args, **kwargs)
        except Exception as error:
            _report(self, error)
            return None

    return guarded  # type: ignore[return-value]


def align_output_buffer(block: gr.basic_block, item_bytes: int) -> None:
    """Ask for a buffer of whole pages. GNU Radio would round it up anyway, with a warning."""
    granule = mmap.PAGESIZE // math.gcd(mmap.PAGESIZE, item_bytes)
    items = max(4, _SCHEDULER_BUFFER_BYTES // item_bytes)
    block.set_min_output_buffer(0, math.ceil(items / granule) * granule)


def stop_request(block: gr.basic_block) -> threading.Event:
    """The event that is set once stop() or Ctrl-C ends the block's run; not by lock(), nor by the end of the input."""
    return _blocks[block.unique_id()].stopping


def upstream_of(block: gr.basic_block) -> list[gr.basic_block]:
    """Our blocks whose streams or messages reach `block` in its running flowgraph, the furthest first."""
    if (top := _running_top(block)) is None:
        return []
    ours = {leaf.alias(): leaf for leaf in _leaves(top)}
    backwards = [edge[::-1] for edge in _edges(top.edge_list() + top.msg_edge_list())]
    return [ours[alias] for alias in reversed(_reached(block, backwards)) if alias in ours]


def downstream_aliases(block: gr.basic_block) -> list[str]:
    """The aliases of anyone's blocks that the streams of `block` reach in its running flowgraph."""
    top = _running_top(block)
    return [] if top is None else _reached(block, _edges(top.edge_list()))


def leave_running(block: gr.basic_block, port: str) -> None:
    """Call it before `block` ends, so that our blocks on its message `port` end with their other senders instead.

    GNU Radio ends a block that has only message ports with the first of its senders, and later messages are lost.
    """
    if (top := _running_top(block)) is None:
        return
    ours = {leaf.alias() for leaf in _leaves(top)}
    served = {receiver for sender, receiver in _edges(top.msg_edge_list()) if sender != block.alias()}
    subscribers = block.message_subscribers(pmt.intern(port))
    for subscriber in [pmt.nth(k, subscribers) for k in range(pmt.length(subscribers))]:
        if str(pmt.car(subscriber)) in ours & served:
            block.message_port_unsub(pmt.intern(port), subscriber)


def _edges(listing: str) -> list[list[str]]:
    """From lines of "alias:port->alias:port", in which the hierarchical blocks are dissolved."""
    return [[end.rpartition(":")[0] for end in line.split("->")] for line in listing.splitlines()]


def _reached(block: gr.basic_block, edges: list[list[str]]) -> list[str]:
    reached = [block.alias()]
    for alias in reached:
        reached += sorted({edge[-1] for edge in edges if edge[0] == alias} - set(reached))
    return reached[1:]


def _report(block: gr.basic_block, error: Exception) -> None:
    expected = isinstance(error, ValueError | OSError)
    log(block, "error", str(error) if expected else traceback.format_exc())


def _fail(block: gr.basic_block, cause: str) -> None:
    """Stop the flowgraph of `block`, with its unrelated branches, and have its wait() raise BlockFailed."""
    with _lock:
        if (top := _running_top(block)) is not None and block.unique_id() not in _failures:
            stopper = threading.Timer(_DRAIN_S, top.stop)
            stopper.daemon = True
            _failures[block.unique_id()] = f"the flowgraph stopped because {block.alias()} failed: {cause}", stopper
            stopper.start()


def _running_top(block: gr.basic_block) -> gr.top_block | None:
    top = _blocks[block.unique_id()].top
    return top and _running.get(top)


def _leaves(graph: Any) -> list[gr.basic_block]:
    """Our blocks that `graph` holds at any depth, less the hierarchical ones."""
    held = list(vars(graph).get(_HELD, {}).values())
    return [leaf for each in held for leaf in (_leaves(each) if isinstance(each, gr.hier_block2) else [each])]


def _connecting(primitive: str) -> property:
    def connect(graph: gr.hier_block2, *arguments: Any) -> None:
        getattr(graph._impl, primitive)(*arguments)
        with _lock:
            parent = _graphs.setdefault(graph._impl, _Node())
            parent.python_half = weakref.ref(graph)
            children = [child for child in map(_node_of, arguments) if child]
            for child in children:
                if child is not parent:
                    child.parents = [parent, *(each for each in child.parents if each is not parent and each.is_in_use)]
                    _hold(child.python_half(), parent)
        if primitive == "primitive_msg_connect" and parent in children and _leaves(graph):
            weakref.finalize(graph, _untie, graph._impl, arguments).atexit = False

    # GNU Radio 3.10.12 copies the C++ methods into each new graph. Only a property prevails over those copies.
    return property(lambda graph: functools.partial(connect, graph))


def _node_of(argument: Any) -> _Node | None:
    if isinstance(argument, gr.hier_block2_pb):  # it may be given blocks of ours later
        return _graphs.setdefault(argument, _Node())
    return _blocks.get(argument.unique_id()) if hasattr(argument, "unique_id") else None


def _hold(block: Any, parent: _Node) -> None:
    """If `block` is ours or holds one of ours, have `parent` hold it, and each graph around that hold the next."""
    if block is None or (isinstance(block, gr.hier_block2) and _HELD not in vars(block)):
        return
    if (graph := parent.python_half()) is not None:
        # The collector cannot see the buffers of a dropped flowgraph, so it would leave them for too long.
        if isinstance(graph, gr.top_block) and _HELD not in vars(graph) and _finished:
            gc.collect()
        vars(graph).setdefault(_HELD, {})[id(block)] = block
    for outer in parent.parents:
        _hold(block if graph is None else graph, outer)


def _untie(cpp_half: Any, connection: tuple[Any, ...]) -> None:
    """A message connection to its own port makes a hierarchical block own itself in C++, buffers and all."""
    with contextlib.suppress(ValueError, RuntimeError):  # disconnected already
        cpp_half.primitive_msg_disconnect(*connection)
    cpp_half.disconnect_all()  # it leaves message connections alone, so both are needed


def _start(node: _Node) -> bool:
    """Stands before a block's own start(), which the scheduler calls before the flowgraph's start() returns."""
    with _lock:
        tops = [(each, top) for each in node.ancestors() if isinstance(top := each.python_half(), gr.top_block)]
        # A block may have been moved. A flowgraph lists its edges only once it has been started.
        if tops:
            node.top, top = next(((each, top) for each, top in tops if top.edge_list()), tops[0])
            _running[node.top], node.stopping = top, threading.Event()
    block = node.python_half()
    return bool(type(block).start(block))


@functools.wraps(_plain_stop)
def _stop(top: gr.top_block) -> None:
    for node in (_blocks[leaf.unique_id()] for leaf in _leaves(top)):
        if node.top is _graphs[top._impl]:
            node.stopping.set()
    _plain_stop(top)


@functools.wraps(_plain_wait)
def _wait(top: gr.top_block) -> None:
    (_wait_or_interrupt if _HELD in vars(top) else _plain_wait)(top)
    if _HELD not in vars(top):  # asked again, since blocks can be connected meanwhile
        return
    with _lock:
        _running.pop(_graphs[top._impl], None)
        _finished.add(top._impl)
        ours = {leaf.unique_id() for leaf in _leaves(top)}
        failures = [_failures.pop(key) for key in list(_failures) if key in ours]
    for _, stopper in failures:
        stopper.cancel()
    if failures:
        raise BlockFailed(failures[0][0])


def _wait_or_interrupt(top: gr.top_block) -> None:
    """On Ctrl-C, GNU Radio's wait() stops the C++ half alone, which no solve would notice. So it waits aside."""
    ended = threading.Event()

    def wait() -> None:
        try:
            _plain_wait(top)
        finally:
            ended.set()

    threading.Thread(target=wait, daemon=True).start()
    while not ended.is_set():
        try:
            while not ended.wait(_SIGNAL_POLL_S):
                pass
        except KeyboardInterrupt:
            if not top.handle_sigint:
                raise
            _stop(top)


@atexit.register
def _stop_all() -> None:
    """A block's thread that outlives the interpreter crashes the process."""
    for top in list(_running.values()):
        top.stop()
        with contextlib.suppress(BlockFailed):  # the block has logged it
            top.wait()
    finish_abandoned()


# Not connect() itself: in graph.connect(wlidoa.block(...)) Python looks that up before this module is imported.
gr.hier_block2.primitive_connect = _connecting("primitive_connect")
gr.hier_block2.primitive_msg_connect = _connecting("primitive_msg_connect")
gr.top_block.stop = _stop
gr.top_block.wait = _wait
