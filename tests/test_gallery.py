import os
import re
import subprocess
import sys

import pytest

from tests.cases import ROOT

GALLERY = ROOT / "gallery"
# Published values that each script must arrive at.
EXPECTED = {
    "albatross": ["16 x 16", "0.9874272138 reduced, 0.9874272138 in full"],
    "danchin": ["1.046 +1.046 +1.074 +1.074 +1.291", "1.106 +1.106"],
    "klok": ["m < 1.097", "m = 0.945"],
    "mcdonald_caswell": ["0.961 +0.961 +0.955 +0.955", "0.9142"],
    "noon_sauer": ["1.0021 +1.0 +0.7146 +0.7886", "0.9940 +0.7902 +0.6865"],
    "savidge": ["130.91 +130.91", "127.33 +127.33"],
    "scrub_jay": ["1.0033321203", "The 10 loops", "1.584 +1.58 +0.294 +0.29"],
}


@pytest.mark.parametrize("script", sorted(GALLERY.glob("*.py")), ids=lambda path: path.stem)
def test_a_script_reproduces_its_paper_and_its_pictures_are_shown(script, tmp_path):
    environment = os.environ | {"MPLBACKEND": "agg", "PYTHONUTF8": "1"}
    result = subprocess.run(
        [sys.executable, script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        encoding="utf-8",
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert [text for text in EXPECTED[script.stem] if not re.search(text, result.stdout)] == []
    pictures = [path.name for path in tmp_path.glob("*.png")]
    shown = (GALLERY / "README.md").read_text(encoding="utf-8")
    assert pictures
    assert [name for name in pictures if f"pictures/{name}" not in shown] == []
