import pytest

import lcgraph as lc
from lcgraph.io.examples import example_names, example_text
from tests.cases import PUBLISHED, TERRITORY, build

MODELS = PUBLISHED | TERRITORY


def test_the_promised_examples_are_packaged():
    promised = {"scrub_jay", "albatross", "albatross_stages", "condor", "sparrow"}
    assert promised | {"territory_growth"} <= set(example_names())


@pytest.mark.parametrize("name", example_names())
def test_an_example_is_its_published_model(name):
    def arcs(cycle):
        return [
            (a.source, a.target, a.kind, str(a.rate).replace(" ", ""), a.duration)
            for a in cycle.arcs
        ]

    packaged, published = lc.example(name), build(MODELS[name])
    assert packaged.stages == published.stages
    assert packaged.parameters == published.parameters
    assert arcs(packaged) == arcs(published)
    assert "newborn_age" not in packaged.to_networkx().graph
    if name in PUBLISHED:
        assert lc.growth_rate(packaged) == pytest.approx(MODELS[name]["expected"]["growth_rate"])


@pytest.mark.parametrize("name", example_names())
def test_an_example_credits_its_source_and_is_documented(name):
    comments = " ".join(line[2:] for line in example_text(name).splitlines() if line[:1] == "#")
    assert f"Source: {MODELS[name]['source'].split()[0]}" in comments
    assert ("rates are illustrative" in comments) == MODELS[name]["illustrative"]
    assert f'"{name}"' in lc.example.__doc__


def test_an_unknown_example_suggests_the_nearest():
    with pytest.raises(lc.ModelError, match="Did you mean 'scrub_jay'"):
        lc.example("scrubjay")
