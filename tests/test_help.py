import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    "missing, listed, unlisted",
    [(["gnuradio.gr", "pmt", "PyQt5"], "SparseArray", "doa_sink"), (["PyQt5"], "doa_sink", "doa_display")],
)
def test_help_describes_what_is_installed(missing, listed, unlisted):
    program = f"import sys; sys.modules.update(dict.fromkeys({missing})); from gnuradio import wlidoa; help(wlidoa)"
    text = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert "Find how many sources one frame holds" in text
    assert f"class {listed}(" in text and f"class {unlisted}(" not in text
