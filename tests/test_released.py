"""A program written against the first release still runs, and the files that it wrote open."""

import subprocess
import sys

import pytest

from tests.cases import ROOT

CHECK = ROOT.parent / "shared" / "released" / "check.py"


@pytest.mark.skipif(not CHECK.exists(), reason="the record is not in ../shared/released")
def test_the_first_release_still_holds():
    run = subprocess.run([sys.executable, CHECK], capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout + run.stderr
