"""wlidoa simulate: a recording of a busy band, to try the other commands on."""

from __future__ import annotations

import argparse

import numpy as np

from ..arrays.antennas import AntennaArray
from ..checks import hertz, real_number, whole_number
from ..recordings.formats.sigmf.writer import SigmfWriter, checked_stem
from ..simulation.band import STEADY, USUAL_FREQUENCY_HZ, BandReceiver, busy_band
from ..simulation.streams import BLOCK
from .options import add_array_options, array_from, layout_option, signed_hz

_RADIUS_M = 0.2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The array is a circle of five with a radius of 200 mm, at 433.92 MHz, unless you name another."
    parser.add_argument("name", metavar="NAME", help="writes NAME.sigmf-meta and NAME.sigmf-data")
    parser.add_argument("--duration", type=float, default=1.0, metavar="SECONDS", help="default: 1, which takes 40 MB")
    parser.add_argument("--sample-rate", type=signed_hz, default=1e6, metavar="HZ", help="default: 1e6")
    parser.add_argument("--seed", type=int, default=0, metavar="N")
    add_array_options(parser)


def run(args: argparse.Namespace) -> int:
    rate = hertz("--sample-rate", args.sample_rate, 1e5, 1e8)
    length = round(real_number("--duration", args.duration, 0.01, 3600) * rate)
    args.frequency = hertz("--frequency", args.frequency or USUAL_FREQUENCY_HZ, minimum=rate / 2)
    array = array_from(args) if layout_option(args) else AntennaArray.circle(5, _RADIUS_M, args.frequency)
    transmitters, rng = busy_band(array, rate, [STEADY]), np.random.default_rng(whole_number("--seed", args.seed))
    receiver = BandReceiver(array, rate, args.frequency, transmitters, rng)
    writer = SigmfWriter(checked_stem(args.name), array, rate, "A simulated busy band")
    writer.start_capture(args.frequency, None)
    for start in range(0, length, BLOCK):
        writer.write(receiver.next_block().T[: length - start])
    writer.save_metadata()
    print(f"wrote {writer.meta_path}, with these transmitters:\n  offset (kHz)  angle (deg)  signal")
    for one in sorted(transmitters, key=lambda one: one.offset_hz):
        habit = (
            "moving"
            if one.swing_deg
            else "steady"
            if one.period_s == np.inf
            else f"on for {1e3 * one.duration_s:g} ms at a time"
        )
        print(f"  {one.offset_hz / 1e3:+12.0f}  {one.angle_deg:+11.0f}  {one.kind}, {habit}")
    return 0
