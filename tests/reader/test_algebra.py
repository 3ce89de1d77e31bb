from functools import reduce

import networkx as nx
import numpy as np
import pytest
import sympy
from hypothesis import given, settings

import lcgraph as lc
from tests.cases import PUBLISHED, build, cycle_of, dominant, graph_of, life_cycles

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
def test_too_many_loops_are_refused(reader):
    with pytest.raises(lc.LimitError, match="100,000"):
        reader(lc.from_matrix(np.full((14, 14), 0.1)))


def chain(size, staying, all_breed=False):
    """Stages in a row. `staying` gives each one's self-loop from its number."""
    edges = [(i, i + 1, {"survival": 0.3 + i / 1000}) for i in range(size - 1)]
    edges += [(i, i, {"survival": staying(i)}) for i in range(size) if staying(i)]
    edges += [(i, 0, {"fertility": 0.5}) for i in range(1 if all_breed else size - 1, size)]
    return nx.MultiDiGraph(edges)


@pytest.mark.parametrize("all_breed", [False, True])
@pytest.mark.parametrize("symbols", [False, True])
@pytest.mark.parametrize("size", [5, 14, 100])
def test_the_equation_of_a_chain_with_self_loops_is_its_determinant(size, symbols, all_breed):
    numbers = {f"P{i}": 0.5 - i / 1000 for i in range(size)}
    graph = chain(size, lambda i: f"P{i}" if symbols else numbers[f"P{i}"], all_breed)
    cycle = lc.LifeCycle(graph, numbers)
    equation = lc.characteristic_equation(cycle)
    if size == 14 and not symbols:
        assert len(equation.rhs.args) == 14
    rate, at = lc.growth_rate(cycle), {sympy.Symbol(name): v for name, v in numbers.items()}
    for x in (rate * 0.999, rate * 1.001, 2.0):
        determinant = np.linalg.det(np.eye(size) - lc.matrix(cycle).to_numpy() / x)
        found = float((1 - equation.rhs).xreplace(at | {L: x}))
        assert found == pytest.approx(determinant, rel=1e-4, abs=0)


@pytest.mark.parametrize("staying", [0, 0.4])
def test_reproductive_values_of_many_ages(staying):
    cycle = lc.LifeCycle(chain(60, lambda _: staying, all_breed=True))
    formulas = lc.reproductive_value_formula(cycle)
    assert [value(formulas[age], cycle) for age in range(0, 60, 7)] == pytest.approx(
        lc.reproductive_value(cycle)[::7].tolist()
    )


def test_vector_formulas_with_too_many_paths_are_refused():
    ladder = nx.MultiDiGraph(
        [(i, (i + 1) % 30, {"rate": word}) for i in range(30) for word in "ab"]
    )
    with pytest.raises(lc.LimitError, match="100,000"):
        lc.stable_distribution_formula(ladder)


@pytest.mark.parametrize("name", PUBLISHED)
def test_sensitivity_formulas_of_published_models(name):
    cycle = build(PUBLISHED[name])
    for parameter, expected in lc.parameter_sensitivity(cycle)["sensitivity"][::4].items():
        assert value(lc.sensitivity_formula(cycle, parameter), cycle) == pytest.approx(expected)


def test_sensitivity_formulas_follow_derived_parameters_and_durations():
    cycle = cycle_of(
        ("y", "a", {"survival_per_step": "s", "duration": "alpha - 1"}),
        ("a", "a", {"survival": "P"}),
        ("a", "y", {"fertility": "F"}),
        ("a", "old", {"survival": "x"}),
        ("old", "old", {"survival": "x"}),
        **{"s": "P - 0.1", "F": "s*min(m, 4)", "P": 0.8, "m": 1.5, "alpha": 3.5, "x": 0.1},
    )
    for parameter, expected in lc.parameter_sensitivity(cycle)["sensitivity"].items():
        formula = lc.sensitivity_formula(cycle, parameter)
        assert {symbol.name for symbol in formula.free_symbols} <= {"λ", "P", "m", "alpha", "x"}
        assert value(formula, cycle) == pytest.approx(expected, abs=1e-12)


def test_the_sensitivity_formula_of_danchin_s_equation():
    s, rho, alpha = sympy.symbols("s rho alpha")
    formula = lc.sensitivity_formula(lc.from_equations("n(t) = s*n(t-1) + rho*n(t-alpha)"), "rho")
    by_hand = 1 / (s * L ** (alpha - 2) + alpha * rho / L)
    assert sympy.simplify((formula - by_hand).subs(alpha, 5)) == 0


@pytest.mark.parametrize(
    ("text", "parameter", "error", "message"),
    [
        ("n(t+1) = P*n(t)", "p", lc.ModelError, "Did you mean 'P'"),
        ("n(t+1) = P*exp(-count(n))*n(t)", "P", lc.UndefinedError, "feedback"),
        ("a(t+1) = 0; b(t+1) = P*a(t)", "P", lc.UndefinedError, "no loop"),
        ("a(t+1) = P*a(t); b(t+1) = 0.5*b(t)", "P", lc.UndefinedError, "tie"),
    ],
)
def test_a_sensitivity_formula_that_does_not_exist(text, parameter, error, message):
    with pytest.raises(error, match=message):
        lc.sensitivity_formula(lc.from_equations(text, {"P": 0.5}), parameter)


@pytest.mark.parametrize("count", [2, 3, 7])
def test_a_seasonal_graph_is_read_by_the_year(count):
    seasons = {
        f"season {k}": lc.from_matrix(
            survival=[[0.5 * (k > 0), 0], [0.1 + k / 20, "P"]],
            fertility=[[0, 2 * (k == 0)], [0, 0]],
            parameters={"P": 0.9},
        )
        for k in range(count)
    }
    year = lc.seasonal(seasons, shared=["P"])
    rate = lc.growth_rate(year)
    matrices = [lc.matrix(season).to_numpy() for season in seasons.values()]
    assert rate == pytest.approx(dominant(reduce(np.matmul, matrices[::-1]))[0])
    equation = lc.characteristic_equation(year)
    assert value(equation.rhs, year) == pytest.approx(1)
    assert all(power.exp.is_Integer for power in equation.atoms(sympy.Pow))
    assert value(lc.sensitivity_formula(year, "P"), year) == pytest.approx(
        lc.parameter_sensitivity(year).loc["P", "sensitivity"]
    )
    loops = lc.loops(year)
    assert set(loops["duration"]) <= {1, 2}
    through = np.zeros(len(year.arcs))
    for arcs, elasticity in zip(loops["arcs"], loops["elasticity"], strict=True):
        through[list(arcs)] += elasticity
    assert through == pytest.approx(lc.arc_sensitivity(year)["elasticity"].to_numpy())
    assert [value(f, year) for f in lc.reproductive_value_formula(year).values()] == pytest.approx(
        lc.reproductive_value(year).tolist()
    )
    arrivals = [value(f, year) for f in lc.stable_distribution_formula(year).values()]
    assert arrivals[2:4] == pytest.approx(matrices[0] @ arrivals[:2] / rate ** (1 / count))
    assert lc.growth_rate(lc.from_equations(lc.equations(year), year.parameters)) == pytest.approx(
        rate
    )


@settings(max_examples=60)
@given(life_cycles(max_stages=6, connected=False))
def test_formulas_of_reducible_multigraphs(cycle):
    try:
        lc.reproductive_value(cycle)
    except lc.UndefinedError:
        with pytest.raises(lc.UndefinedError):
            lc.reproductive_value_formula(cycle)
    else:
        assert_read_rightly(cycle)


@pytest.mark.parametrize(
    "reader", [lc.loops, lc.characteristic_equation, lc.reproductive_value_formula]
)
def test_a_dense_kernel_is_refused_before_its_arcs_are_made(reader, monkeypatch):
    cycle = lc.from_matrix(np.full((400, 400), 0.003))
    monkeypatch.delattr(lc.LifeCycle, "arcs")
    with pytest.raises(lc.LimitError):
        reader(cycle)


def test_formulas_of_stationary_timing_hold_at_a_survival_of_one():
    table = {
        "stage": ["j", "a"],
        "duration": [20, np.inf],
        "survival": ["s", 0.9],
        "fertility": [0, 1],
    }
    cycle = lc.from_stage_table(table, census="post", timing="stationary", parameters={"s": 1})
    assert_read_rightly(cycle)
    assert value(lc.sensitivity_formula(cycle, "s"), cycle) == pytest.approx(
        lc.parameter_sensitivity(cycle).loc["s", "sensitivity"]
    )
