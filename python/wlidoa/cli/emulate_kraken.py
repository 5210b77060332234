"""wlidoa emulate-kraken: serve a simulated scene as a KrakenSDR would."""

from __future__ import annotations

import argparse
import contextlib
import sys

from ..arrays.sparse import SparseArray
from ..checks import hertz, real_number
from ..radios.kraken_client import PROTOCOLS
from ..recordings.geometry import stored_geometry
from ..simulation.kraken import SimulatedKraken
from ..simulation.kraken_emulator import HOST, KrakenEmulator
from .options import ListOption, add_layout_options, array_off_the_grid, frequency_hz, layout_option

# The shipped flowgraphs start with the same values, except for the line, which is that of earlier releases.
FREQUENCY_HZ = 433.92e6
OFFSET_HZ = 100e3
BANDWIDTH_HZ = 20e3
ELEMENTS = (0, 1, 4, 7, 9)
SPACING_M = 0.33


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--protocol", choices=PROTOCOLS, default="v1", help="Heimdall's version (default: v1)")
    parser.add_argument("--port", type=int, help="for data, with control on the next (default: 5000 or 8091)")
    parser.add_argument("--duration", type=float, metavar="SECONDS", help="to serve for (default: until Ctrl-C)")
    v2 = parser.add_argument_group("Heimdall v2")
    v2.add_argument("--august-2026", action="store_true", help="behave as the server of that month, with its faults")
    v2.add_argument("--ethernet", action="store_true", help="let no write take a whole packet, as on a real network")
    v2.add_argument("--wideband", action="store_true", help="be the model with three rings of antennas")
    scene = parser.add_argument_group(
        "scene",
        f"The signal is {BANDWIDTH_HZ / 1e3:g} kHz wide, {OFFSET_HZ / 1e3:g} kHz above the tuned frequency.",
    )
    scene.add_argument("--angles", action=ListOption, default=[30], help="of the sources, in degrees (default: 30)")
    scene.add_argument("--powers", action=ListOption, default=[0], help="in dB, one for all or one a source")
    scene.add_argument("--snr", type=float, default=10.0, metavar="DB", help="over the whole band (default: 10)")
    scene.add_argument("--multipath", action="store_true", help="all sources carry one signal, as echoes do")
    scene.add_argument(
        "--pilot",
        type=float,
        metavar="DEGREES",
        help=f"add a carrier from this angle, {OFFSET_HZ / 1e3:g} kHz below the tuned frequency",
    )
    scene.add_argument(
        "--busy", action="store_true", help="add bursts, voices and a moving transmitter across the band"
    )
    scene.add_argument("--seed", type=int, default=0, metavar="N", help="of the noise and the paths' phases")
    radio = parser.add_argument_group("antennas and receiver")
    add_layout_options(radio, "each channel's grid index (default: 0,1,4,7,9)")
    radio.add_argument("--spacing-m", type=float, metavar="METRES", help=f"of the grid (default: {SPACING_M})")
    radio.add_argument("--gain", type=float, metavar="DB", help="until a client sets one (default: 0 for v1, or 29.7)")
    radio.add_argument("--coupling", action="store_true", help="the antennas are half-wave dipoles, and couple")
    radio.add_argument(
        "--element-error", type=float, default=0.0, metavar="RMS", help="the antennas' relative gain and phase error"
    )
    radio.add_argument(
        "--ambient-share", type=float, default=0.0, metavar="SHARE", help="of the noise that comes through the antennas"
    )
    radio.add_argument("--cable-lengths-m", action=ListOption, help="each channel's cable, which delays its signal")
    radio.add_argument("--cable-phases", action=ListOption, help="each channel's phase error, in degrees")
    radio.add_argument("--cable-gains", action=ListOption, help="each channel's gain error, in dB; -200 unplugs it")
    radio.add_argument(
        "--frequency",
        type=frequency_hz,
        default=FREQUENCY_HZ,
        metavar="HZ",
        help="until a client tunes (default: 433.92e6)",
    )
    radio.add_argument(
        "--sample-rate",
        type=frequency_hz,
        default=2.4e6,
        metavar="HZ",
        help="default: 2.4e6; a slow computer needs less",
    )


def run(args: argparse.Namespace) -> int:
    duration_s = None if args.duration is None else real_number("--duration", args.duration, 0, 1e9)
    if args.wideband and layout_option(args):
        raise ValueError(f"--wideband has antennas of its own; leave out {layout_option(args)}")
    array = array_off_the_grid(args, args.frequency) or SparseArray.from_metres(
        ELEMENTS if args.elements is None else args.elements,
        SPACING_M if args.spacing_m is None else args.spacing_m,
        args.frequency,
    )
    receiver = SimulatedKraken(
        array,
        args.angles,
        args.powers,
        snr_db=args.snr,
        frequency_hz=args.frequency,
        sample_rate=hertz("--sample-rate", args.sample_rate, 2.4 * OFFSET_HZ, 10e6),
        offset_hz=OFFSET_HZ,
        bandwidth_hz=BANDWIDTH_HZ,
        coherent=args.multipath,
        pilot_deg=args.pilot,
        cable_gains_db=args.cable_gains,
        cable_phases_deg=args.cable_phases,
        cable_lengths_m=args.cable_lengths_m,
        coupling=args.coupling,
        element_error=args.element_error,
        ambient_share=args.ambient_share,
        busy=args.busy,
        gain_db=args.gain,
        wideband=args.wideband,
        seed=args.seed,
    )
    emulator = KrakenEmulator(receiver, args.protocol, args.port, august=args.august_2026, ethernet=args.ethernet)
    with emulator, contextlib.suppress(KeyboardInterrupt):
        print(f"Heimdall {args.protocol} on {HOST}: data port {emulator.port}, control port {emulator.control_port}")
        antennas = "three rings of five antennas" if args.wideband else stored_geometry(array)
        print(f"{antennas}, {args.sample_rate / 1e6:g} MS/s")
        print(f"sources at {args.angles} degrees, {OFFSET_HZ / 1e3:+g} kHz from the tuned frequency")
        if args.pilot is not None:
            print(f"pilot at {args.pilot:g} degrees, {-OFFSET_HZ / 1e3:+g} kHz from the tuned frequency")
        print("Ctrl-C stops it", flush=True)
        if emulator.died.wait(duration_s):
            cause = "a client closed its connection while it was owed a frame, which kills Heimdall v1 too"
            print(f"the server died: {cause}; start it again", file=sys.stderr)
            return 1
    return 0
