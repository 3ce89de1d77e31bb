"""Every example in the README, the manual and the docstrings runs, and prints what it shows."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import lcgraph as lc
from tests.cases import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("gallery/README.md")]
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
LINK = re.compile(r"""(?:\]\(|src=")(?!https?:)([^)"#\s]+)""")
SECTION = re.compile(r"^(\w+)\n-+\n(.*?)(?=^\w+\n-{3,}$|\Z)", re.DOTALL | re.MULTILINE)

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    with pd.option_context("display.width", 100, "display.max_columns", 20):
        yield
    plt.close("all")


def mismatches(text, names, place):
    test = doctest.DocTestParser().get_doctest(text, {}, place, place, 0)
    test.globs, report = names, []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    runner.run(test, out=report.append, clear_globs=False)
    return "".join(report)


@every_page
def test_examples(page):
    names = {"__name__": "example"}
    for block in PYTHON_BLOCK.findall(page.read_text(encoding="utf-8")):
        if ">>>" in block:
            assert not (report := mismatches(block, names, page.name)), report
        else:
            exec(compile(block, page.name, "exec"), names)


@every_page
def test_links(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    assert [link for link in LINK.findall(prose) if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("name", [n for n in lc.__all__ if inspect.isfunction(getattr(lc, n))])
def test_a_function_s_docstring_has_every_argument_its_result_and_an_example(name):
    function = getattr(lc, name)
    sections = dict(SECTION.findall(inspect.getdoc(function)))
    signature = inspect.signature(function)
    described = re.findall(r"^\w+(?:, \w+)*", sections.get("Parameters", ""), re.MULTILINE)
    assert set(", ".join(described).split(", ")) == set(signature.parameters)
    assert "Returns" in sections or signature.return_annotation in (None, "None")
    assert ">>>" in sections["Examples"]


@pytest.mark.parametrize("name", [name for name in lc.__all__ if name != "LAMBDA"])
def test_docstrings(name):
    public = getattr(lc, name)
    assert public.__doc__
    for found in doctest.DocTestFinder().find(public, name):
        names = {"lc": lc, "nx": nx, "np": np, "pd": pd}
        assert not (report := mismatches(found.docstring, names, found.name)), report


def test_the_architecture_names_files_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    named = re.findall(r"(?:`@?(\w+)` in\s)?`([\w/]+\.py)`", page)
    assert len(named) > 20
    for name, file in named:
        (found,) = (ROOT / "lcgraph").rglob(file)
        assert name in found.read_text(encoding="utf-8")
