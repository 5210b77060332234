"""The public surface as plain data. `python tests/released_surface.py` prints it, to pin a release."""

import argparse
import dataclasses
import inspect
import json
from importlib import import_module

import pmt
import yaml
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.cli import COMMANDS
from gnuradio.wlidoa.resources import BLOCKS_DIR, FLOWGRAPHS_DIR

# What GNU Radio's scheduler and the blocks' base class call.
_PLUMBING = {"work", "general_work", "forecast", "start", "stop", "process", "process_all", "is_slow", "report_once"}


def arguments(function):
    """[name, kind, default] of each argument. A required one has no default."""
    return [
        [name, parameter.kind.name, *([] if parameter.default is parameter.empty else [repr(parameter.default)])]
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def members(cls):
    """The arguments of each method that this module gave `cls`, and None for each attribute."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("gnuradio.wlidoa")]
    found = {field.name: None for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else {}
    for name in (name for base in own for name in vars(base) if name == "__init__" or not name.startswith("_")):
        member = getattr(cls, name)
        found[name] = arguments(member) if callable(member) else None
    return {name: signature for name, signature in found.items() if name not in _PLUMBING}


def python_names():
    names = {}
    for name in dir(wlidoa):
        value = getattr(wlidoa, name)
        if inspect.isclass(value):
            names |= {f"{name}.{member}": signature for member, signature in members(value).items()}
        elif callable(value):
            names[name] = arguments(value)
        else:
            names |= {f"{name}[{key}]": None for key in value}
    return names


def flags():
    found = {}
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        import_module(f"gnuradio.wlidoa.cli.{command.replace('-', '_')}").add_arguments(parser)
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                found[f"{command} {flag}"] = sorted(action.choices or [])
    return found


def block_parameters():
    """The options of each parameter, and the message ports."""
    found = {}
    for path in sorted(BLOCKS_DIR.glob("*.block.yml")):
        block = yaml.safe_load(path.read_text())
        for parameter in block["parameters"]:
            found[f"{block['id']} {parameter['id']}"] = list(map(str, parameter.get("options", [])))
        for side in ("inputs", "outputs"):
            found[f"{block['id']} {side}"] = [port.get("id", "stream") for port in block.get(side, [])]
    return found


def _pmt_kind(value):
    kinds = ("bool", "symbol", "integer", "uint64", "real", "f32vector", "f64vector", "c32vector", "c64vector")
    kinds += ("u8vector", "s32vector", "s64vector", "tuple", "vector", "dict", "pair")
    return next(kind for kind in kinds if getattr(pmt, f"is_{kind}")(value))


def _pmt_entries(message):
    items = pmt.dict_items(message)
    return {str(pmt.car(pmt.nth(n, items))): pmt.cdr(pmt.nth(n, items)) for n in range(pmt.length(items))}


def message_keys():
    """The PMT type of each key in the messages of a simulated band."""
    array, rate = wlidoa.AntennaArray.circle(5, 0.2, 433.92e6), 2.4e6
    graph, source = gr.top_block(), wlidoa.band_source(array, rate, frequency_hz=433.92e6)
    finder, sink = wlidoa.signal_finder(array, rate, realtime=False), wlidoa.doa_sink(array, 5)
    tracker = wlidoa.tracker(array, heading_deg=90)
    for channel in range(array.sensors):
        graph.connect((source, channel), blocks.head(gr.sizeof_gr_complex, 1_200_000), (finder, channel))
    graph.connect(finder, wlidoa.weight_designer(array, 5), wlidoa.admm_completer(array, 5), sink)
    graph.msg_connect(sink, "doa", tracker, "doa")
    ports = {"sink": (sink, "doa"), "tracker": (tracker, "doa"), "finder": (finder, "spectrum")}
    stores = {name: blocks.message_debug() for name in ports}
    for name, port in ports.items():
        graph.msg_connect(*port, stores[name], "store")
    graph.run()

    found = {}
    for name, store in stores.items():
        for entries in (_pmt_entries(store.get_message(n)) for n in range(store.num_messages())):
            found |= {f"{name} {key}": [_pmt_kind(value)] for key, value in entries.items()}
            for track in pmt.to_python(entries["tracks"]) if "tracks" in entries else []:
                found |= {f"track {key}": [type(value).__name__] for key, value in track.items()}
    return dict(sorted(found.items()))


def surface():
    flowgraphs = {"shipped": sorted(path.stem for path in FLOWGRAPHS_DIR.glob("*.grc"))}
    return {"python": python_names(), "flags": flags(), "blocks": block_parameters(), "flowgraphs": flowgraphs}


if __name__ == "__main__":
    sections = (
        f'"{section}": {{\n' + ",\n".join(f" {json.dumps(key)}: {json.dumps(entries[key])}" for key in entries) + "\n}"
        for section, entries in (surface() | {"messages": message_keys()}).items()
    )
    print("{" + ",\n".join(sections) + "}")
