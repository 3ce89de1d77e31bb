import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lcgraph as lc
from tests.cases import FIELD, PUBLISHED, build, textbook

JAY, SPARROW = lc.example("scrub_jay"), lc.example("sparrow")
VARIANCES = [
    (model, entry)
    for model in (PUBLISHED | FIELD).values()
    for entries in [model["expected"].get("variance", [])]
    for entry in (entries if isinstance(entries, list) else [entries])
]


@pytest.mark.parametrize(("model", "entry"), VARIANCES)
def test_published_variances(model, entry):
    names = list(entry["variances"])
    table = pd.DataFrame(np.diag(list(entry["variances"].values())), names, names)
    for a, b, value in entry.get("covariances", []):
        table.loc[a, b] = table.loc[b, a] = value
    estimate = lc.growth_rate_estimate(build(model), covariance=table.iloc[::-1])
    assert estimate.variance == pytest.approx(entry["variance"], rel=1e-9)
    assert estimate.contributions.sum() == pytest.approx(estimate.variance)


def test_sampling_covariance_and_standard_errors_combine():
    cycle = lc.from_matrix([["a + 2*b + m"]], parameters={"a": 0.2, "b": 0.5, "m": 1})
    covariance = lc.sampling_covariance(cycle, {("a", "b"): 80})
    assert covariance.to_numpy() == pytest.approx(
        stats.multinomial(80, [0.2, 0.5, 0.3]).cov()[:2, :2] / 80**2
    )
    estimate = lc.growth_rate_estimate(cycle, covariance=covariance, standard_errors={"m": 0.1})
    assert estimate.variance == pytest.approx((0.16 + 4 * 0.25 - 4 * 0.1) / 80 + 0.01)
    normal = stats.norm(estimate.value, estimate.standard_error)
    assert estimate.interval() == pytest.approx(normal.interval(0.95))
    assert estimate.p_value(2, alternative="greater") == pytest.approx(normal.cdf(2))
    assert estimate.log().value == pytest.approx(np.log(2.2))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([[1, 0.5, 0], [0, 1, 0], [0, 0, 1]], "'a' and 'q'.* not symmetric"),
        ([[1, 2, 0], [2, 1, 0], [0, 0, 1]], "'a' and 'q'.* not positive semi-definite"),
        (np.eye(3) * 1.9e-12 - 0.9e-12, "not positive semi-definite.*'a', 'q'"),
        (np.diag([1, -1, 1]), "negative variance"),
        (np.diag([1, np.nan, 1]), "no finite number"),
    ],
)
def test_a_wrong_covariance_is_named(cells, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.growth_rate_estimate(SPARROW, covariance=pd.DataFrame(cells, [*"aqm"], [*"aqm"]))


def test_polar_bear_ltres_match_popbio_and_exact_ltre():
    case = textbook()["ltre"]
    matrices = {model["name"]: model["A"] for model in textbook()["models"]}
    cycles = [lc.from_matrix(matrices[case[role]]) for role in ("treatment", "reference")]

    def as_matrix(table):
        cells = np.zeros((6, 6))
        for (source, target, *_), contribution in table["contribution"].items():
            cells[target - 1, source - 1] = contribution
        return cells

    assert as_matrix(lc.ltre(*cycles)) == pytest.approx(
        np.array(case["classical"]["contributions"])
    )
    shapley = np.zeros((6, 6))
    for term in case["exact"]["terms"]:
        for entry in term["entries"]:
            shapley[*case["exact"]["varying_entries"][entry]] += term["directional"] / len(
                term["entries"]
            )
    assert as_matrix(lc.ltre(*cycles, exact=True)) == pytest.approx(shapley, abs=1e-9)


def test_exact_contributions_of_parameters_sum_to_the_difference():
    other = JAY.with_parameters(PE=0.7, mE="2 * mN", B1=0)
    table = lc.ltre(other, JAY, exact=True)
    assert sorted(table.index) == ["B1", "PE", "mE"]
    assert table["contribution"].sum() == pytest.approx(lc.growth_rate(other) - lc.growth_rate(JAY))
    assert lc.ltre(JAY, JAY).empty
    assert lc.ltre(JAY, JAY, exact=True).empty
    with pytest.raises(lc.LimitError, match="20"):
        lc.ltre(lc.from_matrix(np.ones((5, 5))), lc.from_matrix(np.full((5, 5), 2)), exact=True)


def test_random_ltre_sums_to_the_variance_where_growth_is_linear():
    years = [SPARROW.with_parameters(a=a, q=q) for a, q in [(0.5, 0.6), (0.7, 0.3), (0.6, 0.5)]]
    variance = np.var([lc.growth_rate(year) for year in years], ddof=1)
    assert lc.random_ltre(years)["contribution"].sum() == pytest.approx(variance)
