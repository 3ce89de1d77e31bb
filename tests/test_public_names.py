"""The public names and their arguments are a promise: they may grow, but never change."""

import inspect
import subprocess
import sys

import pytest

import lcgraph as lc
from tests.cases import ROOT

PROMISED = (ROOT / "tests" / "data" / "signatures.txt").read_text(encoding="utf-8").splitlines()


def arguments(function):
    """In order, with * before those that are keyword-only and = after those with a default."""
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    ]


@pytest.mark.parametrize("line", PROMISED)
def test_a_promised_call_still_works(line):
    name, *promised = line.split()
    found = lc
    for part in name.split("."):
        found = getattr(found, part)
    present = arguments(found)
    positional = [argument for argument in promised if not argument.startswith("*")]
    assert present[: len(positional)] == positional
    assert set(promised) <= set(present)
    assert all(argument.endswith("=") for argument in set(present) - set(promised))


def test_every_public_name_is_promised_and_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in lc.__all__ if f"`{name}" not in reference] == []
    functions = {name for name in lc.__all__ if inspect.isfunction(getattr(lc, name))}
    assert functions <= {line.split()[0] for line in PROMISED}


def test_no_room_hides_a_public_name():
    """Importing a room sets the package's attribute of that name."""
    assert {path.stem for path in (ROOT / "lcgraph").iterdir()}.isdisjoint(lc.__all__)


def test_declaring_a_life_cycle_loads_no_heavy_library():
    script = "import sys, lcgraph; lcgraph.LifeCycle; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert {"pandas", "sympy", "matplotlib", "scipy"}.isdisjoint(loaded.stdout.split())
