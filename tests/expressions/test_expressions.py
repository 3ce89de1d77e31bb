import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lcgraph as lc
from lcgraph.expressions.syntax import parse, to_text
from tests.cases import cycle_of


def value_of(text, **parameters):
    return lc.matrix(cycle_of((1, 1, {"rate": text}), **parameters)).iloc[0, 0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3", 7),
        ("8 - 2 - 1", 5),
        ("8 / 2 / 2", 2),
        ("2^3^2", 512),
        ("2**3**2", 512),
        ("10 + -2^2", 6),
        ("2^-1", 0.5),
        ("2^-1*4", 2),
        ("3*-2 + 7", 1),
        ("--2", 2),
        (".5e1 + 1.", 6),
        ("exp(log(3)) + sqrt(4)", 5),
        ("min(3, 1, 2) + max(0, 4)", 5),
        ("3 − 2 × 1", 1),
        ("1 - 0.9 - 0.1", 0),
    ],
)
def test_arithmetic(text, expected):
    assert value_of(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    "name", ["E", "S", "I", "pi", "beta", "in", "lambda", "σ", "exp", "count", "None", "__class__"]
)
def test_every_name_is_the_users_own(name):
    assert value_of(f"2*{name}", **{name: 0.25}) == 0.5


def test_names_are_normalised_in_formulas_and_keys():
    assert value_of("s₁ + µ", s1=1, **{"μ": 2}) == 3
    assert value_of("s1", **{"s₁": 4}) == 4
    with pytest.raises(lc.ModelError, match="given twice"):
        value_of("s1", s1=1, **{"s₁": 4})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "ends too soon"),
        ("P *", "ends too soon"),
        ("(1 - b", "closing bracket"),
        ("2 P", "unexpected 'P' at character 3"),
        ("0,5", "decimals with a point"),
        ("P(1 - b)", r"write P\*\(...\)"),
        ("exp(1, 2)", "one argument"),
        ("λ * 2", "reserved"),
        ("P²", "P\\*\\*2"),
        ("½", "1/2"),
        ("1e999", "infinite"),
        ("__import__('os').getcwd()", "no function"),
    ],
)
def test_broken_text_names_the_arc_and_the_cause(text, cause):
    with pytest.raises(lc.ModelError, match=f"survival of the arc from 'a' to 'b'.*{cause}"):
        cycle_of(("a", "b", {"survival": text}))


@pytest.mark.parametrize(
    ("text", "cause"),
    [("1/a", "infinite"), ("a/a", "NaN"), ("sqrt(a - 1)", "NaN"), ("(a - 8)^0.5", "NaN")],
)
def test_arithmetic_that_fails_names_the_values(text, cause):
    with pytest.raises(lc.ModelError, match=f"{cause}.*with a = 0"):
        value_of(text, a=0)


def test_a_tower_of_powers_is_refused_at_once():
    with pytest.raises(lc.ModelError, match="infinite"):
        value_of("9**9**9**9")


def test_limits():
    assert value_of("(" * 100 + "2" + ")" * 100) == 2
    assert value_of("+".join(["a"] * 5000), a=1) == 5000
    with pytest.raises(lc.LimitError, match="100 brackets"):
        value_of("(" * 101 + "2" + ")" * 101)
    with pytest.raises(lc.LimitError, match="10,000"):
        value_of("+".join(["a"] * 5001), a=1)
    with pytest.raises(lc.LimitError, match="100 brackets or powers"):
        value_of("^".join(["1"] * 3000))


formulas = st.recursive(
    st.sampled_from(["a", "b", "2.0", "0.5"]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("({})".format, inner)
        | st.builds("-{}".format, inner)
        | st.builds("({})**2".format, inner)
        | st.builds("b**{}".format, st.sampled_from(["a", "-a", "a**2"]))
        | st.builds("max({}, {})".format, inner, inner)
    ),
    max_leaves=8,
)


@given(formulas)
def test_formulas_mean_what_they_mean_in_python(text):
    assert parse(to_text(parse(text))) == parse(text)
    try:
        expected = eval(text, {"a": 1.25, "b": 0.3}) ** 2
    except ZeroDivisionError:
        return
    assert math.isclose(value_of(f"({text})^2", a=1.25, b=0.3), expected, abs_tol=1e-20)
