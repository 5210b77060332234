"""wlidoa doctor: finds installation faults and prints their cures.

It uses the standard library alone and tries each import in a process of its own, because what it
looks for may be broken badly enough to crash.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from ..resources import BLOCKS_DIR
from .grc import IN_CHECKOUT

OK, NOTE, FAULT = "ok", "note", "FAULT"
_PROBE_TIMEOUT_S = 120
_PACKAGE_DIR = Path(__file__).resolve().parents[1]
_PYTHON = shlex.quote(sys.executable)
_GNU_RADIO = "from gnuradio import gr; print(gr.version())"
_NUMPY = "import numpy; print(numpy.__version__)"
_NUMPY_SYMPTOMS = re.compile(r"\bnumpy[ .']|initialization failed|_ARRAY_API", re.IGNORECASE)
_EXTENSION = "from gnuradio.wlidoa.bindings import INSTRUCTION_SETS as sets; print(sets[0])"
_GTK = "import gi; gi.require_versions({'Gtk': '3.0', 'PangoCairo': '1.0'}); gi.require_foreign('cairo')"
_BLOCK_PATHS = """
import json
from gnuradio import gr
from gnuradio.grc.core.Config import Config
config = Config(gr.version(), prefs=gr.prefs())
print(json.dumps([config.hier_block_lib_dir, config.block_paths]))
"""
_FLOWGRAPH = """
from gnuradio import gr, wlidoa
array = wlidoa.SparseArray([0, 2, 7, 8, 11], 0.45)
source, sink = wlidoa.sla_source(array, [30], snr_db=40, frames=1), wlidoa.doa_sink(array)
flowgraph = gr.top_block()
flowgraph.connect(source, wlidoa.weight_designer(array), wlidoa.admm_completer(array), sink)
flowgraph.run()
found = sink.results()[0]["angles_deg"]
assert len(found) == 1 and abs(found[0] - 30) < 1, f"a source at 30 degrees was found at {found}"
"""


@dataclass(frozen=True)
class Finding:
    level: str
    text: str
    cure: str = ""
    commands: tuple[str, ...] = ()


@dataclass(frozen=True)
class Probe:
    ok: bool
    answer: str
    """The last line of the output, or of the error."""
    errors: str = ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It changes nothing. The exit code is 1 if it finds a fault, and notes do not count."


def run(_args: argparse.Namespace) -> int:
    faults = 0
    for finding in _examine():
        faults += finding.level == FAULT
        lines = [finding.text, *filter(None, [finding.cure]), *(f"$ {command}" for command in finding.commands)]
        print(f"{finding.level:<7}" + "\n       ".join(lines), flush=True)
    print(f"\n{faults} fault{'' if faults == 1 else 's'}" + ("; mend the first, then run this again" if faults else ""))
    return 1 if faults else 0


def _examine() -> Iterator[Finding]:
    """A check is left out when one that it rests on has failed, so that each cause is named once."""
    yield Finding(OK, f"Python {sys.version.split()[0]} at {sys.executable}, with the module in {_PACKAGE_DIR}")
    # The wrong Python often lacks NumPy too, and installing that would not help.
    if _probe("import importlib.util; assert importlib.util.find_spec('gnuradio.gr')").ok:
        yield (numpy := _check_numpy())
        if numpy.level == FAULT:
            return
    yield (gnu_radio := _check_gnu_radio())
    if gnu_radio.level == FAULT:
        return
    yield (extension := _check_extension())
    libraries = list(_check_libraries())
    yield from libraries or [Finding(OK, "the Python libraries load")]
    if all(finding.level != FAULT for finding in (extension, *libraries)):
        yield _check_flowgraph()
    yield from _check_companion()


def _probe(code: str, *python: str, environment: Mapping[str, str] | None = None) -> Probe:
    # With -c the current folder is on the path, as it is not for a flowgraph.
    command = [*(python or [sys.executable]), "-c", f"import sys; sys.path[:] = filter(None, sys.path)\n{code}"]
    try:
        done = subprocess.run(
            command, env=environment, capture_output=True, errors="replace", timeout=_PROBE_TIMEOUT_S, check=False
        )
    except subprocess.TimeoutExpired:
        return Probe(False, f"no answer in {_PROBE_TIMEOUT_S} s")
    except OSError as error:
        return Probe(False, str(error))
    if done.returncode < 0:
        return Probe(False, f"Python crashed with signal {-done.returncode}", done.stderr)
    lines = (done.stderr if done.returncode else done.stdout).strip().splitlines()
    return Probe(done.returncode == 0, lines[-1] if lines else "", done.stderr)


def _companion_python() -> str | None:
    """The interpreter on the first line of gnuradio-companion."""
    if (script := shutil.which("gnuradio-companion")) is None:
        return None
    with open(script, errors="replace") as file:
        words = file.readline(1024).removeprefix("#!").split()
    return next((shutil.which(word) for word in words if Path(word).name.startswith("python")), None)


def _gnu_radio_python() -> str | None:
    """A Python that loads GNU Radio when the user's own packages and paths are left out."""
    candidates = dict.fromkeys(filter(None, (_companion_python(), "/usr/bin/python3", shutil.which("python3"))))
    return next((python for python in candidates if _probe(_GNU_RADIO, python, "-I").ok), None)


def _numpy_fault(text: str) -> Finding:
    python = _gnu_radio_python()
    version = _probe(_NUMPY, python, "-I").answer if python else ""
    where = _probe("import importlib.util as u; print(u.find_spec('numpy').submodule_search_locations[0])")
    text += f" (NumPy is in {where.answer})" if where.ok else ""
    if not python:
        return Finding(FAULT, text, "Install the NumPy that came with GNU Radio, and remove any other.")
    if sys.prefix == sys.base_prefix:
        return Finding(FAULT, text, f"Remove that copy with the pip that installed it. GNU Radio's own is {version}.")
    command = f"{_PYTHON} -m pip install --force-reinstall numpy=={version}"
    return Finding(FAULT, text, "Install the version that GNU Radio came with:", (command,))


def _check_numpy() -> Finding:
    probe = _probe(_NUMPY)
    return Finding(OK, f"NumPy {probe.answer}") if probe.ok else _numpy_fault(f"NumPy does not load: {probe.answer}")


def _check_gnu_radio() -> Finding:
    probe = _probe(_GNU_RADIO)
    if probe.ok and probe.answer.lstrip("v").split(".")[:2] in (["3", "7"], ["3", "8"], ["3", "9"]):
        return Finding(FAULT, f"GNU Radio {probe.answer} is too old", "Install GNU Radio 3.10.")
    if probe.ok:
        return Finding(OK, f"GNU Radio {probe.answer}")
    if _NUMPY_SYMPTOMS.search(probe.errors):
        return _numpy_fault(f"GNU Radio cannot load this NumPy: {probe.answer}")
    python = _gnu_radio_python()
    if python is None:
        command = "sudo apt-get install gnuradio"
        return Finding(FAULT, f"no Python here loads GNU Radio: {probe.answer}", "On Debian or Ubuntu:", (command,))
    ours = _probe("import gnuradio; print(gnuradio.__file__ or '')")
    if ours.ok and ours.answer and not (Path(ours.answer).parent / "gr").is_dir():
        return Finding(FAULT, f"{ours.answer} hides GNU Radio", "Remove that file, or the package that brought it.")
    return Finding(
        FAULT,
        f"this is the wrong Python: GNU Radio belongs to {python} ({probe.answer})",
        "Make an environment that sees GNU Radio, and install gr-wlidoa with its pip:",
        (f"{shlex.quote(python)} -m venv --system-site-packages ~/wlidoa-venv",),
    )


def _rebuild(text: str) -> Finding:
    if IN_CHECKOUT:
        root = shlex.quote(str(BLOCKS_DIR.parent))
        return Finding(FAULT, text, "Build it again:", (f"rm -rf {root}/build/release && {root}/run doctor",))
    return Finding(FAULT, text, "Install gr-wlidoa again with this Python (pip: --force-reinstall --no-deps).")


def _check_extension() -> Finding:
    probe = _probe(_EXTENSION)
    if not probe.ok:
        return _rebuild(f"the C++ extension does not load: {probe.answer}")
    return Finding(OK, f"the C++ extension loads ({probe.answer})")


def _check_libraries() -> Iterator[Finding]:
    # The module to try, the names for pip and apt, and what stops working if not everything.
    libraries = (
        ("scipy.linalg", "scipy", "python3-scipy", ""),
        ("threadpoolctl", "threadpoolctl", "python3-threadpoolctl", ""),
        ("tqdm", "tqdm", "python3-tqdm", ""),
        ("matplotlib", "matplotlib", "python3-matplotlib", "--plot"),
        ("sigmf", "sigmf", "", "SigMF recordings"),
        ("h5py", "h5py", "python3-h5py", "HDF5 and MATLAB -v7.3 recordings"),
        ("soundfile", "soundfile", "python3-soundfile", "WAV recordings"),
        ("aiohttp", "aiohttp", "python3-aiohttp", "the web page"),
        ("PyQt5.QtWidgets", "", "python3-pyqt5", "the DOA Display"),
    )
    in_venv, numpy = sys.prefix != sys.base_prefix, _probe(_NUMPY).answer
    for module, pip_name, apt_name, use in libraries:
        if (probe := _probe(f"import {module}")).ok:
            continue
        if apt_name and not (pip_name and in_venv):
            command = f"sudo apt-get install {apt_name}"
        else:
            # Naming NumPy keeps pip from replacing it with one that GNU Radio cannot load.
            command = f"{_PYTHON} -m pip install {pip_name} numpy=={numpy}"
            command = command if in_venv else f"PIP_BREAK_SYSTEM_PACKAGES=1 {command} --user"
        text = f"{module.partition('.')[0]} does not load{f', so {use} will not work' if use else ''}: {probe.answer}"
        yield Finding(NOTE if use else FAULT, text, commands=(command,))


def _check_flowgraph() -> Finding:
    probe = _probe(_FLOWGRAPH)
    if not probe.ok:
        return _rebuild(f"a test flowgraph fails: {probe.answer}")
    return Finding(OK, "a test flowgraph finds its source")


def _check_companion() -> Iterator[Finding]:
    paths = _probe(_BLOCK_PATHS)
    if shutil.which("gnuradio-companion") is None or not paths.ok:
        reason = "gnuradio-companion is not on the PATH" if paths.ok else paths.answer
        yield Finding(NOTE, f"Companion is missing: {reason}", commands=("sudo apt-get install gnuradio",))
        return
    if not (gtk := _probe(_GTK)).ok:
        command = "sudo apt-get install gir1.2-gtk-3.0 python3-gi-cairo librsvg2-common"
        yield Finding(NOTE, f"Companion cannot open its window: {gtk.answer}", commands=(command,))
    yield _check_blocks(*json.loads(paths.answer))
    if python := _companion_python():
        yield _check_companion_import(python)


def _check_blocks(user_dir: str, block_paths: list[str]) -> Finding:
    ours = {path.name: path for path in BLOCKS_DIR.glob("*.block.yml")}
    if not ours:
        return _rebuild(f"the block definitions are missing from {BLOCKS_DIR}")
    # Of two definitions of a block, Companion keeps the later.
    found = {path.name: path for folder in block_paths for path in Path(folder).rglob("*wlidoa*.block.yml")}
    for name, path in found.items():
        if not path.exists() or name not in ours or path.read_bytes() != ours[name].read_bytes():
            command = f"rm {shlex.quote(str(path.parent))}/*wlidoa*.block.yml"
            return Finding(FAULT, f"Companion would load {path}, from another version", "Remove those:", (command,))
    if found.keys() == ours.keys():
        return Finding(OK, f"Companion finds the {len(ours)} blocks")
    target = shlex.quote(user_dir)
    return Finding(
        NOTE,
        "Companion finds the blocks only when 'wlidoa grc' starts it",
        "To have them however it starts:",
        (f"mkdir -p {target} && ln -sf {shlex.quote(str(BLOCKS_DIR))}/*.yml {target}",),
    )


def _check_companion_import(python: str) -> Finding:
    # ./run sets PYTHONNOUSERSITE, and a desktop does not.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONNOUSERSITE"}
    probe = _probe("from gnuradio import wlidoa; print(wlidoa.__path__[0])", python, environment=environment)
    if probe.ok and Path(probe.answer).resolve() == _PACKAGE_DIR:
        return Finding(OK, f"Companion's Python, {python}, imports the module")
    if probe.ok:
        text = f"Companion's Python, {python}, imports another copy of the module: {probe.answer}"
        return Finding(NOTE, text, "Start Companion with 'wlidoa grc', or uninstall that copy.")
    user_site = shlex.quote(_probe("import site; print(site.getusersitepackages())", python).answer)
    # Not resolved: in a checkout, the folder that holds gnuradio/wlidoa has only a link to it.
    our_site = shlex.quote(str(Path(__file__).parents[3]))
    return Finding(
        NOTE,
        f"Companion's Python, {python}, cannot import the module, so flowgraphs run only from 'wlidoa grc'",
        "To let it see this environment's packages:",
        (f"mkdir -p {user_site} && echo {our_site} > {user_site}/wlidoa.pth",),
    )
