"""The wlidoa command. Each subcommand is a module with `add_arguments(parser)` and `run(args) -> int`."""

from __future__ import annotations

import argparse
import itertools
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from .. import __version__
from ..checks import suggestion

COMMANDS = {
    "demo": "run a flowgraph on a simulated scene",
    "live": "run a field station, with a web page",
    "estimate": "find the directions in a recording",
    "scan": "find every signal in a recording, and its direction",
    "locate": "find a transmitter on the map, from a recording, logs or a table of bearings",
    "simulate": "write a recording of a simulated busy band",
    "calibrate": "measure each channel's gain and phase from a recording",
    "array": "propose or rate an antenna layout",
    "emulate-kraken": "serve a simulated scene as a KrakenSDR would",
    "grc": "open GNU Radio Companion with the blocks in it",
    "doctor": "find installation faults and print their cures",
    "reproduce": "run the paper's experiments",
    "bench": "measure speed or accuracy",
}
BAD_INPUT = 2
INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # Lists such as -20,35 are values; argparse alone takes them for options.
        self._negative_number_matcher = re.compile(r"^-\.?\d")
        self._words: list[str] = []

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        self._words = list(args)
        found, unknown = super().parse_known_args(args, namespace)
        # Left to argparse, the main parser would report these, and it does not know the command's flags.
        if unknown:
            self.error(f"unrecognized arguments: {' '.join(unknown)}")
        return found, unknown

    def _mistyped(self) -> str | None:
        """The first flag or command that does not exist. It is the cause of whatever else argparse objects to."""
        flags = self._option_string_actions
        for word in itertools.takewhile("--".__ne__, self._words):
            flag = word.partition("=")[0]
            if re.fullmatch(r"--?[A-Za-z][\w-]+", flag) and not any(known.startswith(flag) for known in flags):
                if flag[:2] not in flags:
                    return f"unknown option {flag}{suggestion(flag, flags)}"
            elif self._subparsers and not word.startswith("-"):
                return None if word in COMMANDS else f"unknown command {word!r}{suggestion(word, COMMANDS)}"
        return None

    def error(self, message: str) -> NoReturn:
        message = self._mistyped() or message
        self.exit(BAD_INPUT, f"{self.prog}: {message}; see '{self.prog} --help'\n")


def _show_warning(message: Warning | str, *_args: Any, **_kwargs: Any) -> None:
    print(f"wlidoa: warning: {message}", file=sys.stderr)


def _run(argv: Sequence[str]) -> int:
    parser = _Parser(prog="wlidoa", description="Direction finding on small and sparse antenna arrays.")
    parser.add_argument("--version", action="version", version=f"gr-wlidoa {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary.capitalize()[0] + summary[1:])
        # Only the chosen command is imported: doctor must run where the others cannot.
        if argv and argv[0] == name:
            module = import_module(f".{name.replace('-', '_')}", __name__)
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    args = parser.parse_args(argv or ["--help"])
    return int(args.run(args))


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand. A ValueError or OSError is the user's to mend, so it becomes one line."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _run(sys.argv[1:] if argv is None else argv)
    except BrokenPipeError:
        # The reader has gone, as after `| head`; keep Python from flushing into the closed pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, OSError) as error:
        print(f"wlidoa: {' '.join(str(error).split())}", file=sys.stderr)
        return BAD_INPUT
    except ImportError as error:
        print(f"wlidoa: {error}; 'wlidoa doctor' prints the cure", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
