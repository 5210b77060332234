"""The C++ core, in the fastest build that this CPU can run."""

from importlib import import_module
from types import ModuleType


def load(instruction_set: str) -> ModuleType:
    """The build for one of the names in INSTRUCTION_SETS."""
    return import_module(f"._{instruction_set}", __name__)


INSTRUCTION_SETS: list[str] = load("generic").instruction_sets()
native = load(INSTRUCTION_SETS[0])
