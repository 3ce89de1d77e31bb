import pytest

import lcgraph as lc
from lcgraph.io.model_files import example_names, example_text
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
    if name in PUBLISHED:
        assert lc.growth_rate(packaged) == pytest.approx(MODELS[name]["expected"]["growth_rate"])


@pytest.mark.parametrize("name", example_names())
def test_an_example_credits_its_source_and_is_documented(name):
    comments = " ".join(line[2:] for line in example_text(name).splitlines() if line[:1] == "#")
    assert f"Source: {MODELS[name]['source'].split()[0]}" in comments
    assert ("rates are illustrative" in comments) == MODELS[name]["illustrative"]
    assert f'"{name}"' in lc.example.__doc__


@pytest.mark.parametrize(
    ("name", "age"),
    [
        ("kittiwake", 4),
        ("spotted_owl", 2),
        ("condor", 5),
        ("vireo", 1),
        ("sparrow", 1),
        ("albatross_simplified", 11),
    ],
)
def test_an_example_matures_at_its_published_age(name, age):
    assert lc.age_at_maturity(lc.example(name)) == pytest.approx(age)


@pytest.mark.parametrize("name", example_names())
def test_an_example_says_who_breeds(name):
    cycle = lc.example(name)
    after_breeding = name in ("scrub_jay", "sparrow", "vireo")
    assert cycle.to_networkx().graph.get("newborn_age", 0) == (not after_breeding)
    for arc in [arc for arc in cycle.arcs if arc.kind == "fertility"]:
        assert arc.via == ((cycle.stages[-1],) if after_breeding else ())
        assert arc.max_offspring == (1 if name.startswith(("albatross", "condor")) else None)


def test_an_unknown_example_suggests_the_nearest():
    with pytest.raises(lc.ModelError, match="Did you mean 'scrub_jay'"):
        lc.example("scrubjay")
