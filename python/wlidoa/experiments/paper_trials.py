"""Runs seeded trials on all cores, and keeps each finished one on disk so that a run can resume."""

from __future__ import annotations

import json
import multiprocessing
import os
import signal
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .. import __version__
from ..threads import one_blas_thread

FORMAT_VERSION = 1
Setting = float | str
Outcome = dict[str, Any]
Trial = Callable[[Any, np.random.Generator], Outcome]


class Store:
    """JSON lines: a header, then one line a finished trial."""

    def __init__(self, path: Path, seed: int) -> None:
        self._path = path
        self.outcomes: dict[tuple[Setting, int], Outcome] = {}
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


def _start_worker() -> None:
    # Ctrl-C reaches the whole process group, and only the parent should act on it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    one_blas_thread()


def _work(task: tuple[Trial, int, Setting, int]) -> tuple[Setting, int, Outcome]:
    trial, seed, setting, number = task
    rng = np.random.default_rng([seed, zlib.crc32(str(setting).encode()), number])
    return setting, number, trial(setting, rng)


def run_trials(
    trial: Trial, settings: Iterable[Setting], count: int, seed: int, path: Path, jobs: int | None = None
) -> dict[Setting, list[Outcome]]:
    """`count` outcomes for each setting. Each depends on the seed, its setting and its number alone."""
    store, settings = Store(path, seed), list(settings)
    tasks = [(trial, seed, s, k) for k in range(count) for s in settings if (s, k) not in store.outcomes]
    total = count * len(settings)
    if tasks:
        workers = min(jobs or os.cpu_count() or 1, len(tasks))
        label = path.name.partition(".")[0]
        with (
            multiprocessing.get_context("spawn").Pool(workers, _start_worker) as pool,
            tqdm(total=total, initial=total - len(tasks), desc=label, unit="trial", mininterval=0.5) as progress,
        ):
            for finished in pool.imap_unordered(_work, tasks):
                store.add(*finished)
                progress.update()
    return {setting: [store.outcomes[setting, k] for k in range(count)] for setting in settings}
