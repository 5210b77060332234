"""wlidoa bench: speed beside the peers, the default method's accuracy, what its parts are worth, or a long run."""

from __future__ import annotations

import argparse
import platform
from pathlib import Path

from ..bindings import INSTRUCTION_SETS
from ..checks import real_number, whole_number
from ..threads import one_blas_thread


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("what", nargs="?", choices=_BENCHMARKS, default="speed")
    parser.add_argument("--trials", type=int, default=200, help="accuracy, band, ablation: trials (default: 200)")
    parser.add_argument("--seed", type=int, default=0, help="accuracy, band, ablation: the seed")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="accuracy, band: also use the recordings in FOLDER")
    parser.add_argument("--minutes", type=float, default=10, help="memory, web, drive: the length (default: 10)")


def run(args: argparse.Namespace) -> int:
    one_blas_thread()
    _BENCHMARKS[args.what](args)
    return 0


def _speed(_args: argparse.Namespace) -> None:
    from ..experiments import baselines, speed, speed_flowgraphs

    baselines.import_cvxpy()
    print(f"Medians on {platform.machine()}, {INSTRUCTION_SETS[0]} build, one thread unless stated.\n")
    print(f"{'what':<39}{'ours':<18}{'against':<40}{'ratio':>7}  target")
    for benchmark in (
        speed.against_music,
        speed.one_snapshot,
        speed.admm_against_scs,
        speed.admm_iteration,
        speed.products,
        speed_flowgraphs.four_blocks,
        speed.many_frames,
        speed_flowgraphs.full_rate,
        speed_flowgraphs.one_channel,
        speed_flowgraphs.whole_band,
        speed_flowgraphs.listening,
        speed_flowgraphs.after_a_burst,
        speed.scaling,
    ):
        for row in benchmark():
            print(f"{row.what:<39}{row.ours:<18}{row.theirs:<40}{row.ratio:7.2f}  {row.target}", flush=True)


def _accuracy(args: argparse.Namespace) -> None:
    from ..experiments import accuracy

    trials, seed = whole_number("--trials", args.trials, minimum=1), whole_number("--seed", args.seed)
    if args.what == "band":
        cases = list(accuracy.band_cases(args.data))
    else:
        cases = [*accuracy.simulated_cases(), *(accuracy.measured_cases(args.data) if args.data else ())]
    for case in cases:
        print(f"{case.name:<70}{case.measure(trials, seed)}", flush=True)


def _ablation(args: argparse.Namespace) -> None:
    from ..experiments.accuracy_ablation import table

    for line in table(whole_number("--trials", args.trials, minimum=1), whole_number("--seed", args.seed)):
        print(line, flush=True)


def _memory(args: argparse.Namespace) -> None:
    from ..experiments.speed_flowgraphs import soak

    duration_s = 60 * real_number("--minutes", args.minutes, above=0)
    print("seconds   frames   resident MB")
    for time_s, frames, resident_mb in soak(duration_s):
        print(f"{time_s:7.0f}{frames:9}{resident_mb:14.1f}", flush=True)


def _web(args: argparse.Namespace) -> None:
    from ..experiments.speed_flowgraphs import crowd

    duration_s = 60 * real_number("--minutes", args.minutes, above=0)
    print("clients   cores   ok a second   resident MB")
    for clients, share, rate_hz, resident_mb in crowd(duration_s):
        print(f"{clients:7}{share:8.2f}{rate_hz:14.1f}{resident_mb:14.1f}", flush=True)


def _drive(args: argparse.Namespace) -> None:
    from ..experiments.accuracy_town import long_drive

    duration_s = 60 * real_number("--minutes", args.minutes, above=0)
    print("seconds   ms a frame   hunt kB   miss m")
    for time_s, frame_ms, size_kb, miss_m in long_drive(duration_s):
        print(f"{time_s:7.0f}{frame_ms:13.2f}{size_kb:10.0f}{miss_m:9.0f}", flush=True)


_BENCHMARKS = {
    "speed": _speed,
    "accuracy": _accuracy,
    "band": _accuracy,
    "ablation": _ablation,
    "memory": _memory,
    "web": _web,
    "drive": _drive,
}
