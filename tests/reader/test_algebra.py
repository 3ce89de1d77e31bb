import numpy as np
import pytest
import sympy
from hypothesis import given, settings

import lcgraph as lc
from tests.cases import PUBLISHED, build, cycle_of, graph_of, life_cycles

L = lc.LAMBDA


def value(formula, cycle):
    numbers = lc.parameter_sensitivity(cycle)["value"]
    at = {sympy.Symbol(name): sympy.Float(number) for name, number in numbers.items()}
    return float(sympy.sympify(formula).xreplace(at | {L: sympy.Float(lc.growth_rate(cycle))}))


def assert_read_rightly(cycle):
    equation = lc.characteristic_equation(cycle)
    assert value(equation.rhs, cycle) == pytest.approx(1, abs=1e-9)
    shares = lc.stable_distribution(cycle, waypoints="drop")
    for formulas, numbers in [
        (lc.stable_distribution_formula(cycle), shares / shares[shares > 0].iloc[0]),
        (lc.reproductive_value_formula(cycle), lc.reproductive_value(cycle)),
    ]:
        assert list(formulas) == list(cycle.stages)
        assert [value(f, cycle) for f in formulas.values()] == pytest.approx(numbers.tolist())
    loops, through = lc.loops(cycle), np.zeros(len(cycle.arcs))
    for arcs, elasticity in zip(loops["arcs"], loops["elasticity"], strict=True):
        through[list(arcs)] += elasticity
    assert through == pytest.approx(lc.arc_sensitivity(cycle)["elasticity"].to_numpy(), abs=1e-10)
    assert loops["total_elasticity"].is_monotonic_decreasing
    assert (loops["elasticity"] >= 0).all()
    return loops


@pytest.mark.parametrize("name", PUBLISHED)
def test_formulas_and_loops_of_published_models(name):
    loops = assert_read_rightly(build(PUBLISHED[name]))
    assert len(loops) == PUBLISHED[name]["expected"].get("loop_count", len(loops))


@settings(max_examples=40)
@given(life_cycles(max_stages=4))
def test_formulas_and_loops_of_random_multigraphs(cycle):
    assert_read_rightly(cycle)
    first, *others = cycle.stages
    lone = lc.eliminate(lc.z_transform(cycle), others)
    assert value(lone.edges[first, first]["transmission"], cycle) == pytest.approx(1)


def test_the_condor_s_equation_has_three_terms_as_written():
    condor = cycle_of(
        ("young", "adult", {"survival": "beta", "duration": "alpha - 1"}),
        ("adult", "young", {"fertility": "b * F"}),
        ("adult", "adult", {"survival": "(1 - b) * P"}),
        ("adult", "resting", {"survival": "b * P"}),
        ("resting", "adult", {"survival": "P"}),
    )
    equation = lc.characteristic_equation(condor)
    assert str(equation) == "Eq(1, F*b*beta/λ**alpha + P**2*b/λ**2 + P*(1 - b)/λ)"
    assert r"\lambda^{- \alpha}" in sympy.latex(equation)
    assert lc.loops(condor)["elasticity"].isna().all()


def test_leslie_vectors_are_path_products():
    leslie = graph_of(PUBLISHED["four_age_classes"])
    P1, P2, P3, F2, F3 = sympy.symbols("P1 P2 P3 F2 F3")
    shares, values = lc.stable_distribution_formula(leslie), lc.reproductive_value_formula(leslie)
    assert list(shares.values()) == [1, P1 / L, P1 * P2 / L**2, P1 * P2 * P3 / L**3]
    assert list(values.values()) == [1, F2 / L + P2 * F3 / L**2, F3 / L, 0]


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("vireo", "L - p - p0*m"),
        ("passerine_delayed", "L**2 - p*L - p0*p1*m"),
        ("passerine_novice", "L**2 - L*(p + p0*m1) + p0*p*(m1 - m)"),
        ("vireo_senescent", "(L - p - p0*m*(1 - (p/L)**5)) / (L - p)"),
    ],
)
def test_noon_and_sauer_s_equations(name, printed):
    equation = lc.characteristic_equation(graph_of(PUBLISHED[name]))
    ratio = sympy.cancel((1 - equation.rhs) / sympy.sympify(printed, {"L": L}))
    assert ratio.free_symbols <= {L}
    assert len(sympy.Add.make_args(sympy.expand(ratio))) == 1


def test_danchin_s_equation():
    graph = cycle_of((1, 1, {"survival": "s"}), (1, 1, {"fertility": "rho", "duration": "alpha"}))
    s, rho, alpha = sympy.symbols("s rho alpha")
    ours = (1 - lc.characteristic_equation(graph).rhs) * L**alpha
    assert sympy.simplify(ours - (L**alpha - s * L ** (alpha - 1) - rho)) == 0


def test_paths_of_the_absorbed_graph_give_the_stable_distribution():
    jay = lc.example("scrub_jay")
    absorbed, shares = lc.absorb_self_loops(lc.z_transform(jay)), lc.stable_distribution(jay)
    inflow = sum(
        shares[source] * value(term, jay)
        for source, _, term in absorbed.in_edges("experienced", data="transmission")
    )
    assert inflow == pytest.approx(shares["experienced"])
    paths = lc.paths(jay, "first_year", "experienced")
    assert sorted(paths["duration"]) == [1, 2, 3, 4]
    assert paths["transmission"].tolist() == pytest.approx(
        [value(f, jay) for f in paths["formula"]]
    )


def test_the_symbolic_matrix_has_the_numeric_one_s_values():
    albatross = lc.example("albatross")
    cells = [value(cell, albatross) for cell in lc.symbolic_matrix(albatross)]
    assert cells == pytest.approx(lc.matrix(albatross).to_numpy().ravel())


@pytest.mark.parametrize(
    "reader", [lc.loops, lc.characteristic_equation, lc.stable_distribution_formula]
)
def test_a_tangle_is_refused(reader):
    with pytest.raises(lc.LimitError, match="100,000"):
        reader(lc.from_matrix(np.full((14, 14), 0.1)))
