"""Where the shipped block definitions and flowgraphs are, installed or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE / "share" if (_PACKAGE / "share").is_dir() else _PACKAGE.parents[1]

BLOCKS_DIR = _ROOT / "grc"
FLOWGRAPHS_DIR = _ROOT / "apps"
