import os
import re
import subprocess
import sys

import pytest

from tests.cases import ROOT

GALLERY = ROOT / "gallery"
README = (GALLERY / "README.md").read_text(encoding="utf-8")
SCRIPTS = sorted(GALLERY.glob("*.py"))
# Values that a script must arrive at: published ones, or those of tests/data/published.json.
EXPECTED = {
    "albatross": ["16 x 16", "0.9874272138 reduced, 0.9874272138 in full"],
    "danchin": [
        "1.046 +1.046 +1.074 +1.074 +1.291",
        "1.106 +1.106",
        "8.346 +0.120 +0.880",
        "kittiwake: 1.29, printed as 1.28",
    ],
    "klok": ["m < 1.097", "m = 0.945", "variance 0.010226", "variance 0.006966", "0.940 to 1.265"],
    "mcdonald_caswell": [
        "0.961 +0.961 +0.955 +0.955",
        "55.000 +34.970",
        "0.9142",
        "53.2 +19.2",
        "55.1 +20.2",
        "variance 0.000802",
    ],
    "noon_sauer": [
        "1.0021 +1.0 +0.7146 +0.7886",
        "0.9940 +0.7902 +0.6865",
        "m = 1.513",
        "m = 1.782",
        "variance 0.007901",
    ],
    "savidge": [
        f"{n} +{n}" for n in ("130.91", "127.33", "150.00", "141.67", "168.00", "119.48", "118.44")
    ],
    "scrub_jay": [
        "1.0033321203",
        "The 10 loops",
        "1.584 +1.58 +0.294 +0.29",
        "no cut +6.82 +5.00 +7.01",
    ],
    "seasons": ["Growth rate: 0.963893", "matrices: 0.963893"],
    "two_sexes": ["1.041331; projected: 1.041331", "P_male +0.227 +0.227 +0.000"],
    "two_sites": ["Together: 1.009676", "matrices: 1.009676"],
    "viability": [r"7 give a risk of [5-9]\.\d%", r"8 give a risk of [1-4]\.\d%"],
}


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_a_script_runs_and_arrives_at_its_values(script, tmp_path):
    environment = os.environ | {"MPLBACKEND": "agg", "PYTHONUTF8": "1"}
    result = subprocess.run(
        [sys.executable, script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        encoding="utf-8",
    )
    assert (result.returncode, result.stderr) == (0, "")
    expected = EXPECTED.get(script.stem, [r"\S"])
    assert [text for text in expected if not re.search(text, result.stdout)] == []
    if f"({script.name})" in README:
        pictures = [path.name for path in tmp_path.glob("*.png")]
        assert [name for name in pictures if f"pictures/{name}" not in README] == []


def test_the_readme_links_every_script():
    assert [script.name for script in SCRIPTS if f"({script.name})" not in README] == []
    assert set(EXPECTED) <= {script.stem for script in SCRIPTS}
