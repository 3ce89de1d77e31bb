"""Transmissions and their products, written as a person would: one power of each base."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import sympy

from lcgraph.expressions.symbolic import LAMBDA, to_factors, to_sympy
from lcgraph.model.arc import Arc, listed_rates, per_step_rate
from lcgraph.model.life_cycle import LifeCycle, structure_of
from lcgraph.solver.graph import Subgraph
from lcgraph.support.cache import cached

# Ten arcs of 0.1 steps take one step, whatever floats make of their sum.
_SUMMING_NOISE = 1e-13


@cached
def transmissions(cycle: LifeCycle) -> tuple[sympy.Expr, ...]:
    """rate · λ^-duration, by arc."""
    return tuple(
        product([*_rate_factors(arc), _raised(LAMBDA, -to_sympy(arc.duration))])
        for arc in cycle.arcs
    )


def _rate_factors(arc: Arc) -> list[sympy.Expr]:
    # From the steps, since their product may be too small for a float but not for sympy.
    if listed := listed_rates(arc):
        return [factor for rate in listed for factor in to_factors(rate)]
    step = per_step_rate(arc)
    if step and arc.rate == 0:
        return [sympy.Float(step) ** to_sympy(arc.duration)]
    return to_factors(arc.rate)


def written_subgraph(cycle: LifeCycle) -> Subgraph:
    """All stages, with the arcs that a formula shows: all but those declared as the number 0."""
    structure = structure_of(cycle)
    shown = structure.rates != 0
    for position, arc in structure.detailed.items():
        # A product of steps may have been rounded to 0.
        shown[position] = shown[position] or 0 not in _rate_factors(arc)
    return structure.shape.with_arcs(shown)


def repetition(loops: sympy.Expr) -> sympy.Expr:
    """1 / (1 − s), for going round any number of times; λ / (λ − P) where s is P / λ."""
    rates = [product([loop, LAMBDA]) for loop in sympy.Add.make_args(loops)]
    if any(rate.has(LAMBDA) for rate in rates):
        return 1 / (1 - loops)
    return LAMBDA / (LAMBDA - sympy.Add(*rates))


def product(factors: Iterable[sympy.Expr]) -> sympy.Expr:
    """The product, with no bracket multiplied out. Sympy alone leaves λ**(1 - alpha)/λ apart."""
    number = sympy.S.One
    exponents: dict[sympy.Expr, Any] = {}
    for factor in factors:
        coefficient, powers = _split(factor)
        if coefficient is not sympy.S.One:
            number = number * coefficient
        for base, exponent in powers:
            exponents[base] = exponents.get(base, 0) + exponent
    return sympy.Mul(number, *[_raised(*power) for power in exponents.items()])


@lru_cache(maxsize=4096, typed=True)
def _split(factor: sympy.Expr) -> tuple[sympy.Expr, tuple[tuple[sympy.Expr, Any], ...]]:
    """The number in front, and each base with its exponent (for speed, an int if it can be)."""
    coefficient, rest = factor.as_coeff_Mul()
    powers = [part.as_base_exp() for part in sympy.Mul.make_args(rest) if part is not sympy.S.One]
    return coefficient, tuple([(b, int(e) if e.is_Integer else e) for b, e in powers])


@lru_cache(maxsize=4096, typed=True)
def _raised(base: sympy.Expr, exponent: Any) -> sympy.Expr:
    if not isinstance(exponent, int):
        number, rest = exponent.as_coeff_Add()
        if number.is_Float and math.isfinite(number):
            whole = round(float(number))
            if math.isclose(number, whole, rel_tol=_SUMMING_NOISE):
                exponent = rest + whole
    return base**exponent
