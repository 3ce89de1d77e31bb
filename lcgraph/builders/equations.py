"""A life cycle from difference equations."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

from lcgraph.expressions.expression import (
    Expression,
    Value,
    add,
    as_name,
    divide,
    from_tree,
    multiply,
    names_in,
    subtract,
    tree_of,
)
from lcgraph.expressions.parser import (
    FUNCTIONS,
    NAME_PATTERN,
    QUOTED_PATTERN,
    Token,
    parse,
    scan,
    unquoted,
)
from lcgraph.expressions.syntax import (
    Name,
    Node,
    Number,
    Product,
    Sum,
    replace_leaves,
    to_text,
    variables,
)
from lcgraph.model.arc import FERTILITY, SURVIVAL, UNKNOWN_KIND, Stage, make_arc
from lcgraph.model.life_cycle import LifeCycle, assemble, read_parameters
from lcgraph.support.errors import LifeCycleError, ModelError, one_or_more, unknown

Term = tuple[str, Value]


def linear_terms(tree: Node, stages: Mapping[str, str], clock: str) -> list[Term]:
    """Each stage with its rate. `stages` has the user's text for the names that stand for them."""

    def shown(node: Node) -> str:
        def named(leaf: Node) -> Node:
            return Name(stages.get(leaf.name, leaf.name)) if isinstance(leaf, Name) else leaf

        return to_text(replace_leaves(node, named))

    def terms(node: Node) -> list[Term]:
        if node == Number(0.0):
            return []
        if not _holds(node, stages):
            raise ModelError(
                f"the term {shown(node)} multiplies no stage, so the equation is not linear. "
                f"Write it as a rate times a stage, such as n({clock})."
            )
        match node:
            case Name(name):
                return [(name, 1.0)]
            case Sum(parts):
                return [
                    (name, rate if sign > 0 else subtract(0.0, rate))
                    for sign, part in parts
                    for name, rate in terms(part)
                ]
            case Product(factors) if (at := _only_factor(factors, stages)) is not None:
                return [
                    (name, _with_factor(factors, at, rate)) for name, rate in terms(factors[at][1])
                ]
        raise ModelError(
            f"the term {shown(node)} is not linear in the stages. For density dependence, write "
            f"count(stage) in a rate, as in b*exp(-count(n)/K)*n({clock})."
        )

    if _holds(tree, [clock]):
        raise ModelError(
            f"a rate depends on the time {clock}. Make it a parameter, and change that with the "
            "schedule of project."
        )
    return terms(tree)


def _holds(node: Node, names: Collection[str]) -> bool:
    return any(variable in names for variable in variables(node))


def _only_factor(factors: tuple[tuple[int, Node], ...], names: Collection[str]) -> int | None:
    """The position of the one factor that holds the names, unless it divides or there are more."""
    holding = [at for at, (_, factor) in enumerate(factors) if _holds(factor, names)]
    return holding[0] if len(holding) == 1 and factors[holding[0]][0] > 0 else None


def _with_factor(factors: tuple[tuple[int, Node], ...], at: int, value: Value) -> Value:
    result: Value = 1.0
    for position, (sign, factor) in enumerate(factors):
        own = value if position == at else from_tree(factor)
        if sign < 0 and own == 0:
            raise ModelError("a term is divided by 0. Mend it.")
        result = multiply([result, own]) if sign > 0 else divide(result, own)
    return result


def split_by_names(rate: Value, names: Collection[str]) -> tuple[Value, Value]:
    """The part of a rate that holds any of the names, and the rest. ``1 - b`` stays whole."""
    node = tree_of(rate)
    if not _holds(node, names):
        return 0.0, rate
    if isinstance(node, Sum):
        holding: Value = 0.0
        rest: Value = 0.0
        for sign, term in node.terms:
            parts = split_by_names(from_tree(term), names)
            holding, rest = (
                add([a, b]) if sign > 0 else subtract(a, b)
                for a, b in zip((holding, rest), parts, strict=True)
            )
        if not _is_taken_away(holding) and not _is_taken_away(rest):
            return holding, rest
    elif isinstance(node, Product) and (at := _only_factor(node.factors, names)) is not None:
        holding, rest = split_by_names(from_tree(node.factors[at][1]), names)
        if rest != 0:
            return _with_factor(node.factors, at, holding), _with_factor(node.factors, at, rest)
    return rate, 0.0


def _is_taken_away(value: Value) -> bool:
    node = tree_of(value)
    return (
        all(sign < 0 for sign, _ in node.terms)
        if isinstance(node, Sum)
        else isinstance(node, Number) and node.value < 0
    )


_REFERENCE = re.compile(
    rf"(?P<name>{NAME_PATTERN})\s*(?:\[\s*(?P<index>-?[0-9]+|{QUOTED_PATTERN})\s*\]\s*)?\("
    rf"|{QUOTED_PATTERN}|[0-9.]+(?:[eE][+-]?[0-9]+)?"
)
_PIECES = re.compile(rf"{QUOTED_PATTERN}|#.*|[;\n]|[^\"'#;\n]+|.")
_OPERATORS = tuple("+-−*/^=")
_ROUND = dict(zip("[]{}", "()()", strict=True))


class _Reference(NamedTuple):
    """A stage at a time, as in ``n(t-3)``."""

    stage: Stage
    time: Node
    text: str


class _Equation(NamedTuple):
    line: int
    left: _Reference
    terms: list[tuple[_Reference, Value]]


def from_equations(
    text: str,
    parameters: Mapping[str, Any] | None = None,
    *,
    fertility: Iterable[str] | None = None,
) -> LifeCycle:
    """A life cycle from linear difference equations, one for each stage.

    A term that lags the left side by d steps is an arc of duration d. A stage whose name is no
    plain word is written ``n["1st year"](t)`` or ``n[2](t)``. An equation goes on over the next
    line if an operator stands at the break, and ``#`` starts a comment.

    Parameters
    ----------
    fertility
        Parameters that mark reproduction: terms that hold one are fertility, and the rest
        survival. A bracket such as ``(P + F)`` is split between the two, but one such as
        ``(F - 1)``, of which a part would be negative, is fertility as a whole.
        Without it, the arcs' kinds are unknown.

    Examples
    --------
    >>> cycle = lc.from_equations("n(t+1) = P*n(t) + F*s*n(t-3)", fertility=["F"])
    >>> [(arc.kind, arc.rate, arc.duration) for arc in cycle.arcs]
    [('survival', 'P', 1), ('fertility', 'F*s', 4)]
    """
    if not isinstance(text, str):
        raise ModelError(f"The equations are a {type(text).__name__}. Give text, one on each line.")
    equations: dict[Stage, _Equation] = {}
    for line, written in _statements(text):
        equation = _equation(line, written)
        if (first := equations.setdefault(equation.left.stage, equation)) is not equation:
            raise ModelError(
                f"Lines {first.line} and {line} both give {first.left.stage!r}. Keep one."
            )
    if not equations:
        raise ModelError("There is no equation. Give one such as n(t+1) = P*n(t) + F*n(t-1).")
    given = read_parameters(parameters)
    marks = None if fertility is None else _marks(fertility, equations.values(), given)
    rates: dict[tuple[Stage, Stage, str, Node], list[Value]] = {}
    for target, equation in equations.items():
        for reference, rate in equation.terms:
            if reference.stage not in equations:
                cause = unknown("equation for", reference.stage, equations)
                raise ModelError(f"Line {equation.line} has the term {reference.text}. {cause}")
            duration = tree_of(_lag(equation, reference))
            parts = (
                [(UNKNOWN_KIND, rate)]
                if marks is None
                else zip((FERTILITY, SURVIVAL), split_by_names(rate, marks), strict=True)
            )
            for kind, part in parts:
                if part != 0:
                    rates.setdefault((reference.stage, target, kind, duration), []).append(part)
    arcs = [make_arc(*key[:3], add(parts), from_tree(key[3])) for key, parts in rates.items()]
    return assemble(equations, arcs, given)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each equation without comments, with the line on which it starts."""
    lines = [(1, "")]
    for piece in _PIECES.findall(text):
        number, written = lines[-1]
        if piece in ";\n":
            lines.append((number + (piece == "\n"), ""))
        elif not piece.startswith("#"):
            lines[-1] = number, written + piece
    start, joined = 0, ""
    for number, written in [(number, line.strip()) for number, line in lines if line.strip()]:
        unfinished = joined.endswith(_OPERATORS) or joined.count("(") > joined.count(")")
        if joined and (written.startswith(_OPERATORS) or (unfinished and "=" not in written)):
            joined += f" {written}"
            continue
        if joined:
            yield start, joined
        start, joined = number, written
    if joined:
        yield start, joined


def _equation(line: int, written: str) -> _Equation:
    try:
        masked, references = _without_references(written)
        left, sign, right = masked.partition("=")
        if not sign or left.strip() not in references:
            raise ModelError("write one stage on the left of '=', as in n(t+1) = P*n(t).")
        own = references[left.strip()]
        clock = names_in(from_tree(own.time))
        if len(clock) != 1:
            raise ModelError(f"{own.text} needs a time such as t or t+1.")
        shown = written.partition("=")[2].strip()
        tokens = [token._replace(text=_ROUND.get(token.text, token.text)) for token in scan(right)]
        texts = {name: reference.text for name, reference in references.items()}
        _require_operators(tokens, references, clock[0])
        terms: list[Term] = linear_terms(parse(shown, tokens), texts, clock[0])
    except LifeCycleError as error:
        raise type(error)(f"Line {line} of the equations: {error}") from None
    return _Equation(line, own, [(references[name], rate) for name, rate in terms])


def _require_operators(
    tokens: list[Token], references: Mapping[str, _Reference], clock: str
) -> None:
    """Print leaves out the sign of multiplication."""
    for before, token in pairwise([Token("sign", "+", 0), *tokens]):
        if (reference := references.get(token.text)) is None:
            continue
        if clock not in names_in(from_tree(reference.time)):
            raise ModelError(
                f"{reference.text} has no time {clock}. To multiply, write {reference.stage}*(…)."
            )
        if before.kind in ("name", "number") or before.text == ")":
            raise ModelError(f"an operator is missing before {reference.text}. Write '*' there.")


def _without_references(written: str) -> tuple[str, dict[str, _Reference]]:
    """The text with a name of our own for each stage at a time."""
    references: dict[str, _Reference] = {}
    prefix = "_" * (2 + max(map(len, re.findall("_+", written)), default=0))
    masked, done = "", 0
    while match := _REFERENCE.search(written, done):
        name, index, end = match["name"], match["index"], match.end()
        if name is None or (name in FUNCTIONS and index is None):
            masked, done = masked + written[done:end], end
            continue
        depth = 1
        while depth and end < len(written):
            depth, end = depth + (written[end] == "(") - (written[end] == ")"), end + 1
        stage = name if index is None else unquoted(index) if index[0] in "\"'" else int(index)
        placeholder = f"{prefix}{len(references)}"
        time = parse(written[match.end() - 1 : end])
        references[placeholder] = _Reference(stage, time, written[match.start() : end])
        masked, done = f"{masked}{written[done : match.start()]} {placeholder} ", end
    return masked + written[done:], references


def _flat(node: Node, sign: int = 1) -> list[tuple[int, Node]]:
    if isinstance(node, Sum):
        return [term for own, part in node.terms for term in _flat(part, sign * own)]
    return [(sign, node)]


def _lag(equation: _Equation, reference: _Reference) -> Value:
    now, then = (from_tree(Sum(tuple(_flat(at.time)))) for at in (equation.left, reference))
    lag = subtract(now, then)
    if set(names_in(now)) & set(names_in(lag)):
        raise ModelError(
            f"Line {equation.line} has the term {reference.text}, whose time is not "
            f"{names_in(now)[0]} less a lag. To multiply, write {reference.stage}*(…)."
        )
    if not isinstance(lag, Expression) and lag < 0:
        raise ModelError(
            f"Line {equation.line} has the term {reference.text}, which is later than "
            f"{equation.left.text}. A stage can depend only on the past."
        )
    return lag


def _marks(fertility: Any, equations: Iterable[_Equation], given: Mapping[str, Value]) -> set[str]:
    """The listed parameters, and those whose formulas hold one."""
    values = [*(rate for equation in equations for _, rate in equation.terms), *given.values()]
    known = dict.fromkeys(name for value in values for name in names_in(value))
    listed = [
        *map(
            as_name,
            fertility
            if isinstance(fertility, Iterable) and not isinstance(fertility, str)
            else [fertility],
        )
    ]
    marks = set(one_or_more(listed, known, "parameter in the equations named"))
    while more := {name for name, v in given.items() if marks & set(names_in(v))} - marks:
        marks |= more
    return marks
