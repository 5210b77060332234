"""wlidoa reproduce: the paper's experiments."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from ..checks import one_of, whole_number
from ..experiments import paper_figures
from ..experiments.baselines import import_cvxpy
from ..experiments.paper import EXPERIMENTS
from ..experiments.trials import Processes, Store, run_trials
from ..threads import core_count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(EXPERIMENTS)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="few points and trials: minutes in place of hours")
    parser.add_argument("--trials", type=int, help="trials a point (default: the paper's)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, help="processes (default: one a core)")
    parser.add_argument("--output", type=Path, default=Path("results"), metavar="FOLDER", help="default: results")


def run(args: argparse.Namespace) -> int:
    names = [one_of("experiment", name, EXPERIMENTS) for name in args.names or EXPERIMENTS]
    for flag, value, least in (("--trials", args.trials, 1), ("--jobs", args.jobs, 1), ("--seed", args.seed, 0)):
        if value is not None:
            whole_number(flag, value, least)
    if any(name.startswith("convex") for name in names):
        import_cvxpy()
    args.output.mkdir(parents=True, exist_ok=True)
    for name in names:
        experiment = EXPERIMENTS[name]
        count = experiment.quick_trials if args.quick else experiment.trials
        if args.trials and experiment.panels:
            count = args.trials
        settings = experiment.settings[:: experiment.quick_stride if args.quick else 1]
        store = Store(args.output / f"{name}.trials.jsonl", args.seed)
        try:
            with Processes(min(args.jobs or core_count(), count * len(settings))) as pool:
                outcomes = run_trials(experiment.trial, settings, count, args.seed, pool, store=store, desc=name)
        except KeyboardInterrupt:
            print("wlidoa: stopped; finished trials are kept, and the same command resumes", file=sys.stderr)
            raise
        paper_figures.save(name, experiment, outcomes, args.output)
        print(f"{args.output / name}.png and .csv", flush=True)
    return 0
