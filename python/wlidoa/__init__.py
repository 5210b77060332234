"""Finds the directions of radio sources from an antenna array, without being told how many there are.

    array = wlidoa.SparseArray([0, 2, 7, 8, 11], spacing=0.45)
    frame = wlidoa.simulate(array, [-25, 30], snr_db=10, snapshots=1000)
    result = wlidoa.estimate(frame.samples, array)
    print(result.status, result.angles_deg)

`estimate` turns samples into directions, and `complete` fills in the antennas that a sparse array lacks. Samples are
complex, in shape (T, M) for T snapshots of M antennas. Angles are in degrees, clockwise from forward.

The functions and the capitalised classes need no GNU Radio. The classes in lower case are GNU Radio blocks, and are
listed where it is installed. These names are the public interface; the subpackages may change.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that the command starts quickly and the functions need no GNU Radio.
_MODULES = {
    "SparseArray": "arrays.sparse",
    "AntennaArray": "arrays.antennas",
    "learn_array": "arrays.learning",
    "self_calibrate": "estimation.self_calibration.solution",
    "load_array": "recordings.array_file",
    "save_array": "recordings.array_file",
    "simulate": "simulation.scenes",
    "Imperfections": "simulation.scenes",
    "estimate": "estimation.pipeline",
    "estimate_many": "estimation.many",
    "separate": "signals.beamforming",
    "compare": "experiments.comparison",
    "complete": "estimation.pipeline",
    "spectrum": "estimation.spatial_spectrum",
    "plot_completion": "gui.result_figures",
    "scan": "estimation.scanning",
    "locate": "locating.bearings",
    "Locator": "locating.locator",
    "METHODS": "estimation.methods",
    "Tuning": "estimation.completion.tuning",
    "Estimate": "messages",
    "Completion": "estimation.results",
    "leverage_scores": "estimation.completion.weights",
    "cramer_rao_bound_deg": "planning.bounds",
    "ziv_zakai_bound_deg": "planning.bounds",
    "sla_source": "blocks.sla_source",
    "weight_designer": "blocks.weight_designer",
    "admm_completer": "blocks.admm_completer",
    "doa_sink": "blocks.doa_sink",
    "direction_finder": "blocks.direction_finder",
    "sla_stream_source": "blocks.sla_stream_source",
    "snapshots": "blocks.snapshots",
    "signal_finder": "blocks.signal_finder",
    "tracker": "blocks.tracker",
    "locator": "blocks.locator",
    "beamformer": "blocks.beamformer",
    "band_source": "blocks.band_source",
    "calibration": "blocks.calibration",
    "self_calibration": "blocks.self_calibration",
    "kraken_source": "blocks.kraken_source",
    "usrp_source": "blocks.usrp_source",
    "recording_source": "blocks.recording_source",
    "recorder": "blocks.recorder",
    "doa_log": "blocks.doa_log",
    "spatial_spectrum": "blocks.result_streams",
    "angle_stream": "blocks.result_streams",
    "doa_display": "blocks.doa_display",
    "completion_inspector": "blocks.completion_inspector",
    "web_server": "blocks.web_server",
    "_companion": "blocks.support.companion",
}


def __getattr__(name: str) -> Any:
    if name == "__all__":  # without it, help() leaves out whatever another module defines
        return __dir__()
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f".{_MODULES[name]}", __name__)
    value = module if name.startswith("_") else getattr(module, name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted(name for name in _MODULES if not name.startswith("_") and _is_available(name))


def _is_available(name: str) -> bool:
    """A block needs GNU Radio, and one with a window needs Qt too."""
    if _MODULES[name].startswith("blocks."):
        try:
            __getattr__(name)
        except ImportError:
            return False
    return True
