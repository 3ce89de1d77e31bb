"""Expressions as sympy objects, built from their trees and never from their text."""

import sympy
from sympy.printing.conventions import split_super_sub
from sympy.printing.latex import tex_greek_dictionary, translate

from lcgraph.expressions.expression import Value, tree_of
from lcgraph.expressions.syntax import (
    RESERVED_NAME,
    Call,
    Count,
    Name,
    Node,
    Number,
    Power,
    Product,
    Sum,
    factors_of,
    to_text,
)

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma "
    "tau upsilon phi chi psi omega"
)
_LETTERS = dict(zip("αβγδεζηθικλμνξοπρστυφχψω", _GREEK.split(), strict=True))
_LETTERS |= {letter.upper(): name.capitalize() for letter, name in _LETTERS.items()}
_LETTERS |= {"ς": "varsigma", "ϕ": "phi", "ϵ": "epsilon", "ϑ": "vartheta", "µ": "mu"}


def _symbol(name: str) -> sympy.Symbol:
    """The symbol, with sympy.latex told how to write its Greek, at which pdflatex would stop."""
    if not name.isascii():
        base, above, below = split_super_sub(name)
        for part in (base, *above, *below):
            if not _LETTERS.keys().isdisjoint(part):
                letters = [translate(_LETTERS[c]) if c in _LETTERS else c for c in part]
                tex_greek_dictionary.setdefault(part, " ".join(letters))
    return sympy.Symbol(name)


LAMBDA = _symbol(RESERVED_NAME)
_MOST_TERMS_WRITTEN_OUT = 100


def _geometric_sum(ratio: sympy.Expr, terms: sympy.Expr) -> sympy.Expr:
    """Term by term where that can be done, since the closed form is 0/0 at a ratio of 1."""
    if terms.is_Integer and 0 <= terms <= _MOST_TERMS_WRITTEN_OUT:
        return sympy.Add(*[_power(ratio, sympy.Integer(k)) for k in range(terms)])
    return terms if ratio == 1 else (1 - _power(ratio, terms)) / (1 - ratio)


_FUNCTIONS = {
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "min": sympy.Min,
    "max": sympy.Max,
    "geometric_sum": _geometric_sum,
}
_LARGEST_EXACT_INTEGER = 2**53
_LARGEST_EXACT_EXPONENT = 64


def to_sympy(value: Value) -> sympy.Expr:
    """The value in sympy. A head count becomes a symbol such as ``count(adult)``."""
    return _convert(tree_of(value))


def to_factors(value: Value) -> list[sympy.Expr]:
    """The factors of the value. Joined too soon, sympy would multiply out ``0.5 * (1 - b)``."""
    return [_convert(factor) ** sign for sign, factor in factors_of(tree_of(value))]


def _convert(node: Node) -> sympy.Expr:
    match node:
        case Number(value):
            whole = float(value).is_integer() and abs(value) <= _LARGEST_EXACT_INTEGER
            return sympy.Integer(int(value)) if whole else sympy.Float(value)
        case Name() | Count():
            return _symbol(to_text(node))
        case Sum(terms):
            return sympy.Add(*[sign * _convert(term) for sign, term in terms])
        case Product(factors):
            return sympy.Mul(*[_convert(factor) ** sign for sign, factor in factors])
        case Power(base, exponent):
            return _power(_convert(base), _convert(exponent))
        case Call(function, arguments):
            return _FUNCTIONS[function](*map(_convert, arguments))


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    # Sympy would work out 9**9**9 digit by digit, and 2**huge inside (2*a)**huge too.
    if exponent.is_Rational:
        coefficient = base.as_coeff_Mul()[0]
        size = max(abs(coefficient.p), coefficient.q) if coefficient.is_Rational else 1
        if size > 1 and (abs(exponent) > _LARGEST_EXACT_EXPONENT or size > _LARGEST_EXACT_INTEGER):
            return (sympy.Float(1) * base) ** exponent
    return base**exponent
