"""The threads of a solve: how one thread ends another's work, and the limit on those of BLAS.

Long loops, in Python and in the C++ core, call `checkpoint`.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
from threadpoolctl import ThreadpoolController

from .bindings import native

_POLL_S = 0.05
_Result = TypeVar("_Result")
_request: ContextVar[threading.Event | None] = ContextVar("request", default=None)
_abandoned: set[threading.Thread] = set()

_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_restore = ExitStack()
_holders = 0


class Cancelled(BaseException):
    """Like KeyboardInterrupt it is no Exception, so that nothing takes it for a fault of the frame."""


def checkpoint() -> None:
    """Raises Cancelled if this thread has been asked to give up."""
    if (request := _request.get()) is not None and request.is_set():
        raise Cancelled


@contextmanager
def cancelled_by(request: threading.Event | None) -> Iterator[None]:
    """Within this, the calling thread's checkpoints raise once `request` is set."""
    token = _request.set(request)
    try:
        checkpoint()
        yield
    finally:
        _request.reset(token)


def aside(solve: Callable[[], _Result]) -> _Result:
    """`solve()` on a thread of its own, for matrices so large that one factorisation outlasts a user's patience.

    Cancelling frees the caller at once, and the thread ends at its next checkpoint.
    """
    request = _request.get()
    outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            with cancelled_by(request):
                outcome.set_result(solve())
        except Cancelled:
            outcome.set_exception(Cancelled())  # without the traceback, which holds the solve's memory
        except Exception as error:
            outcome.set_exception(error)

    # One that was abandoned still holds its memory, and perhaps the very solver that `solve` will use.
    for earlier in list(_abandoned):
        _wait_for(earlier)
        _abandoned.discard(earlier)
    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        _wait_for(thread)
    except Cancelled:
        _abandoned.add(thread)
        raise
    return outcome.result()


def _wait_for(thread: threading.Thread) -> None:
    while thread.is_alive():
        checkpoint()
        thread.join(_POLL_S)


def finish_abandoned() -> None:
    """For the program's exit, which a thread inside the C++ core would turn into a crash."""
    for thread in list(_abandoned):
        thread.join()


native.on_checkpoint = checkpoint  # type: ignore[attr-defined]


def core_count() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def one_blas_thread() -> ExitStack:
    """Keeps BLAS to one thread. Our matrices are small, and its threads would fight GNU Radio's for cores.

    It takes effect at once, for the whole process, until the result is closed or its `with` ends.
    Holders on different threads overlap in any order, so only the last to leave restores the old limit.
    """
    global _holders
    with _lock:
        limit = _controller().limit(limits=1, user_api="blas")
        if not _holders:
            _restore.callback(limit.restore_original_limits)
        _holders += 1
        _hand_back()
    hold = ExitStack()
    hold.callback(_release)
    return hold


def _release() -> None:
    global _holders
    with _lock:
        _holders -= 1
        if not _holders:
            _restore.close()
            _hand_back()


def _hand_back() -> None:
    """From threadpoolctl 3.8 on, a thread that sets OpenBLAS's limit locks the others out until it leaves a `with`."""
    with _controller().limit():
        pass
