"""Runs seeded trials on an executor, and can keep each finished one on disk so that a run can resume."""

from __future__ import annotations

import json
import multiprocessing
import os
import signal
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, as_completed
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .. import __version__
from ..threads import one_blas_thread

FORMAT_VERSION = 1
Setting = float | str
Key = tuple[Setting, int]
Outcome = dict[str, Any]
Trial = Callable[[Any, np.random.Generator], Outcome]


class Store:
    """JSON lines: a header, then one line a finished trial."""

    def __init__(self, path: Path, seed: int) -> None:
        self._path = path
        self.outcomes: dict[Key, Outcome] = {}
        header = {"version": FORMAT_VERSION, "gr-wlidoa": __version__, "seed": seed}
        # Only whole lines count: a run that was killed may have left half of one.
        lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
        if not lines:
            path.write_text(json.dumps(header) + "\n")
            return
        try:
            found, *trials = map(json.loads, lines)
            self.outcomes = {(trial["setting"], trial["trial"]): trial["outcome"] for trial in trials}
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{path} is not a file of trials; move it, or choose another --output") from None
        if found != header:
            raise ValueError(f"{path} holds trials of another seed or release ({found}); choose another --output")
        os.truncate(path, sum(len(line) + 1 for line in lines))

    def add(self, setting: Setting, number: int, outcome: Outcome) -> None:
        self.outcomes[setting, number] = outcome
        with self._path.open("a") as file:
            file.write(json.dumps({"setting": setting, "trial": number, "outcome": outcome}) + "\n")


class Processes(Executor):
    """A pool of processes whose shutdown ends them at once. ProcessPoolExecutor would wait for their trials."""

    def __init__(self, count: int) -> None:
        # Ctrl-C reaches the whole process group, and only the parent should act on it.
        self._pool = multiprocessing.get_context("spawn").Pool(count, signal.signal, (signal.SIGINT, signal.SIG_IGN))

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        self._pool.apply_async(fn, args, kwargs, future.set_result, future.set_exception)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._pool.terminate()


def _work(trial: Trial, seed: int, keys: list[Key]) -> list[tuple[Key, Outcome]]:
    with one_blas_thread():
        return [
            (
                (setting, number),
                trial(setting, np.random.default_rng([seed, zlib.crc32(str(setting).encode()), number])),
            )
            for setting, number in keys
        ]


def run_trials(
    trial: Trial,
    settings: Iterable[Setting],
    count: int,
    seed: int,
    executor: Executor,
    *,
    store: Store | None = None,
    trials_a_task: int = 1,
    **progress: Any,
) -> dict[Setting, list[Outcome]]:
    """`count` outcomes for each setting. Each depends on the seed, its setting and its number alone.

    Trials that `store` holds are not run again. `progress` has the options of the progress bar.
    """
    settings, outcomes = list(settings), dict(store.outcomes) if store else {}
    keys = [(s, k) for k in range(count) for s in settings if (s, k) not in outcomes]
    total, futures = count * len(settings), []
    try:
        for first in range(0, len(keys), trials_a_task):
            # Without arguments of its own, since Dask would search those for tasks.
            futures.append(executor.submit(partial(_work, trial, seed, keys[first : first + trials_a_task])))
        with tqdm(total=total, initial=total - len(keys), unit="trial", mininterval=0.5, **progress) as bar:
            for future in as_completed(futures):
                for key, outcome in future.result():
                    outcomes[key] = outcome
                    if store:
                        store.add(*key, outcome)
                    bar.update()
    finally:
        for future in futures:
            future.cancel()
    return {setting: [outcomes[setting, k] for k in range(count)] for setting in settings}
