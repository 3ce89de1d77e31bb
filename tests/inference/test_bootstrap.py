import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import lcgraph as lc
from tests.cases import corpus_file


def field_records(size, whole_offspring=True):
    generator = np.random.default_rng(5)
    adult = generator.random(size) < 0.5
    alive = generator.random(size) < np.where(adult, 0.8, 0.4)
    young = generator.gamma(2, 0.2 + 0.2 * alive) * adult
    return pd.DataFrame(
        {
            "stage": np.where(adult, "a", "j"),
            "fate": np.where(alive, "a", "dead"),
            "j": young.round() if whole_offspring else young,
        }
    )


@pytest.mark.parametrize("name", ["test_census_bootstrap", "aquilegia_bootstrap"])
def test_popbio_s_resamples(name):
    cases = json.loads(corpus_file("peer_values.json").read_text(encoding="utf-8"))["cases"]
    case = next(case for case in cases if case["name"] == name)
    given, expected, tolerance = case["input"], case["expect"], case["tolerance"]
    rows = given["records"]
    if "fixed_entries" in given:  # A stage with one record is the same in every draw.
        rows = [*rows, ["seed", "dead", *[entry[2] for entry in given["fixed_entries"]], 1]]
    table = pd.DataFrame(rows, columns=[c.removeprefix("offspring_") for c in given["columns"]])
    records = table.loc[table.index.repeat(table.pop("number_of_records"))]
    cycle, _ = lc.from_records(records, stages=given["stages"])
    assert lc.matrix(cycle).to_numpy() == pytest.approx(np.array(expected["A"]), rel=1e-9)
    rates, theirs = (
        lc.bootstrap(records, 20_000, seed=1)["growth_rate"],
        expected["resample_within_stage"],
    )
    assert [rates.mean(), rates.std()] == pytest.approx(
        [theirs["mean"], theirs["sd"]], abs=tolerance["mean_abs"]
    )
    assert rates.quantile([0.025, 0.975]).tolist() == pytest.approx(
        theirs["ci95"], abs=tolerance["ci_abs"]
    )


@pytest.mark.parametrize("whole_offspring", [True, False])
def test_draws_have_the_sampling_covariance(whole_offspring):
    records = field_records(600, whole_offspring)
    cycle, covariance = lc.from_records(records)
    table = lc.bootstrap(records, 8000, seed=2, outputs=["growth_rate", "net_reproductive_rate"])
    assert list(table.columns) == [*cycle.parameters, "growth_rate", "net_reproductive_rate"]
    rates, errors = table[covariance.index], np.sqrt(np.diag(covariance))
    assert (abs(rates.mean() - pd.Series(cycle.parameters)) < 0.05 * errors).all()
    assert (abs(rates.cov() - covariance) < 0.06 * np.outer(errors, errors)).all(axis=None)
    last = cycle.with_parameters(rates.iloc[-1].to_dict())
    assert table["growth_rate"].iloc[-1] == pytest.approx(lc.growth_rate(last))


def test_a_seed_gives_the_same_draws_on_an_executor():
    records = field_records(3000, whole_offspring=False)
    with ThreadPoolExecutor(2) as executor:
        shared = lc.bootstrap(records, 900, seed=3, executor=executor)
    pd.testing.assert_frame_equal(shared, lc.bootstrap(records, 900, seed=3))
    assert shared["f_a_j"].is_unique


@pytest.mark.filterwarnings("error")
def test_copies_within_a_unit_add_no_precision():
    records = field_records(300).assign(nest=range(300))
    copies = pd.concat([records] * 4)
    once, by_unit, by_row = (
        lc.bootstrap(table, 4000, seed=4, unit=unit)["growth_rate"].std()
        for table, unit in [
            (records.drop(columns="nest"), None),
            (copies, "nest"),
            (copies.drop(columns="nest"), None),
        ]
    )
    assert [by_unit, 2 * by_row] == pytest.approx([once, once], rel=0.06)


def test_draws_that_lose_a_stage_are_counted_and_left_out():
    records = {
        "stage": list("jja"),
        "fate": ["a", "dead", "a"],
        "j": [0, 0, 2],
        "plot": list("xyz"),
    }
    with pytest.warns(UserWarning, match="of 3,000 draws lack") as caught:
        table = lc.bootstrap(records, 3000, seed=5, unit="plot")
    assert str(caught[0].message).startswith(f"{3000 - len(table):,} of")
    # Of 27 resamples, 8 lack the plot z and one has nothing else.
    assert len(table) == pytest.approx(3000 * 18 / 27, rel=0.04)
    assert set(table["s_j_a"]) == {0, 0.5, 1}
    assert table.notna().all(axis=None)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"draws": 0}, "number of draws"),
        ({}, {"unit": "plot"}, "no column 'plot'"),
        ({"plot": 1}, {"unit": "plot"}, "same plot"),
        ({"plot": [1, None, 2, 2]}, {"unit": "plot"}, "plot in row 2 .* missing"),
    ],
)
def test_wrong_arguments_are_named(change, options, message):
    records = pd.DataFrame({"stage": ["a"] * 4, "fate": ["a", "dead"] * 2})
    with pytest.raises(lc.ModelError, match=message):
        lc.bootstrap(records.assign(**change), **options)


def test_the_table_is_the_uncertainty_of_a_simulation():
    records = field_records(200)
    table = lc.bootstrap(records, 500, seed=6)
    runs = lc.simulate(
        lc.from_records(records)[0], {"a": 1}, 1, runs=4000, uncertainty=table, seed=7
    )
    after_one_step = table["s_a_a"] + table["f_a_j"]
    assert runs.final_counts.sum(axis=1).std() == pytest.approx(after_one_step.std(), rel=0.05)
