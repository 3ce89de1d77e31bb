"""Difference equations: a life cycle from their text, and their text from a life cycle."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

from lcgraph.compiler.expansion import expand, too_many_stages
from lcgraph.expressions.expression import (
    Expression,
    Value,
    add,
    as_name,
    divide,
    from_tree,
    multiply,
    names_in,
    parameter,
    substitute,
    subtract,
    text_of,
    tree_of,
)
from lcgraph.expressions.syntax import (
    FUNCTIONS,
    NAME_PATTERN,
    QUOTED_PATTERN,
    Count,
    Name,
    Node,
    Number,
    Product,
    Sum,
    Token,
    factors_of,
    normalise,
    parse,
    quoted,
    replace_leaves,
    scan,
    to_text,
    unquoted,
    variables,
)
from lcgraph.model.arc import (
    FERTILITY,
    SURVIVAL,
    UNKNOWN_KIND,
    Arc,
    Stage,
    describe,
    listed_rates,
    make_arc,
)
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    assemble,
    evaluated,
    parameter_names,
    read_parameters,
)
from lcgraph.support.errors import LifeCycleError, LimitError, ModelError, one_or_more, unknown
from lcgraph.support.limits import MAX_EXPANDED_STAGES, MAX_EXPRESSION_LENGTH

Term = tuple[str, Value]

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

    A head count in a rate is that of one step before the left side, however long the term's lag:
    in ``n(t+1) = F*exp(-count(n)/K)*n(t-3)``, ``count(n)`` is n(t). The arc then lists its rates
    by step, with the factors that hold a head count in the last. ``count()`` adds up the stages of
    the equations, and nobody who is under way between them.

    Parameters
    ----------
    text : str
        The equations, one on each line or with ``;`` between them.
    parameters : mapping, optional
        Values for the names in the rates. A formula with a head count must be given here, and not
        later, to be read at the time described above.
    fertility : sequence of str, optional
        Parameters that mark reproduction: terms that hold one are fertility, and the rest
        survival. A bracket such as ``(P + F)`` is split between the two, but one such as
        ``(F - 1)``, of which a part would be negative, is fertility as a whole.
        Without it, the arcs' kinds are unknown.

    Returns
    -------
    LifeCycle

    Raises
    ------
    ModelError
        If a term is not a rate times a stage at an earlier time. A constant term, such as
        immigration, belongs in the ``add`` of `project`, `simulate` and `equilibrium`.

    See Also
    --------
    equations : The reverse.

    Examples
    --------
    >>> cycle = lc.from_equations("n(t+1) = P*n(t) + F*s*n(t-3)", fertility=["F"])
    >>> [(arc.kind, arc.rate, arc.duration) for arc in cycle.arcs]
    [('survival', 'P', 1), ('fertility', 'F*s', 4)]
    """
    if not isinstance(text, str):
        raise ModelError(f"The equations are a {type(text).__name__}. Give text, one on each line.")
    by_stage: dict[Stage, _Equation] = {}
    for line, written in _statements(text):
        equation = _equation(line, written)
        if (first := by_stage.setdefault(equation.left.stage, equation)) is not equation:
            raise ModelError(
                f"Lines {first.line} and {line} both give {first.left.stage!r}. Keep one."
            )
    if not by_stage:
        raise ModelError("There is no equation. Give one such as n(t+1) = P*n(t) + F*n(t-1).")
    given = read_parameters(parameters)
    marks = None if fertility is None else _marks(fertility, by_stage.values(), given)
    rates: dict[tuple[Stage, Stage, str, Node], list[Value]] = {}
    for target, equation in by_stage.items():
        for reference, rate in equation.terms:
            if reference.stage not in by_stage:
                cause = unknown("equation for", reference.stage, by_stage)
                raise ModelError(f"Line {equation.line} has the term {reference.text}. {cause}")
            duration = tree_of(_lag(equation, reference))
            parts = (
                [(UNKNOWN_KIND, rate)]
                if marks is None
                else zip((FERTILITY, SURVIVAL), _split_by_names(rate, marks), strict=True)
            )
            for kind, part in parts:
                if part != 0:
                    rates.setdefault((reference.stage, target, kind, duration), []).append(part)
    if any(not (isinstance(lag, Number) and lag.value <= 1) for *_, lag in rates):
        everyone: dict[Node, Node] = {Count(()): _count_of(by_stage)}
        rates = {key: [_replaced(v, everyone) for v in parts] for key, parts in rates.items()}
        given = {name: _replaced(value, everyone) for name, value in given.items()}
    counting = _with_dependants({name for name, v in given.items() if _holds_count(v, ())}, given)
    arcs = [
        _counted_on_arrival(make_arc(*key[:3], add(parts), from_tree(key[3])), counting)
        for key, parts in rates.items()
    ]
    return assemble(by_stage, arcs, given)


def equations(cycle: CycleLike) -> str:
    """The difference equations of a life cycle, as `from_equations` reads them.

    Kinds, ``via``, ``max_offspring`` and the values of parameters are not part of the text. A stage
    whose name is no plain word is written ``n["1st year"]`` or ``n[2]``.

    An equation reads each head count one step before its left side. So if an arc of several steps
    reads one earlier, or a count includes those who are under way, these are the equations of
    ``expand(cycle)``, with one for each waypoint.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph

    Returns
    -------
    str
        A line for each stage.

    Raises
    ------
    ModelError
        If two stages are spelt alike.
    UndefinedError
        If the expansion is needed, and there is none.
    LimitError
        If the whole rate of a long arc is too small for a float.

    Examples
    --------
    >>> print(lc.equations(lc.example("condor")))
    first_year(t+1) = b*F*adult(t)
    adult(t+1) = beta*first_year(t-3) + (1 - b)*P*adult(t) + P*successful(t)
    successful(t+1) = b*P*adult(t)
    """
    cycle = as_cycle(cycle)
    declared = cycle.parameters
    if _needs_waypoints(cycle):
        cycle = expand(cycle)
    rewritten = _cluster_counts(cycle)
    # A derived parameter whose head counts have to be rewritten cannot stand by its name.
    for name, formula in evaluated(cycle).formulas.derived.items():
        meaning = _replaced(formula, rewritten)
        if _holds_count(meaning, ()) and meaning != declared.get(name):
            rewritten[Name(name)] = tree_of(meaning)
    clock, taken = "t", set(parameter_names(cycle))
    while clock in taken:
        clock = "time" if clock == "t" else f"{clock}_"
    names = {stage: _stage_text(stage) for stage in cycle.stages}
    if len(set(names.values())) < len(names):
        raise ModelError("Two stages are spelt alike, so equations cannot tell them apart.")
    terms: dict[Stage, list[str]] = {stage: [] for stage in cycle.stages}
    for position, arc in enumerate(cycle.arcs):
        if position in evaluated(cycle).log_rates and evaluated(cycle).rates[position] == 0:
            raise LimitError(
                f"The whole rate of the {describe(arc)} is too small for a float, so an equation "
                "would give it as 0. Write the equations of expand(cycle) instead."
            )
        time = text_of(subtract(parameter(clock), subtract(arc.duration, 1.0))).replace(" ", "")
        rate = tree_of(_replaced(arc.rate, rewritten))
        factor = f"({to_text(rate)})*" if isinstance(rate, Sum) else f"{to_text(rate)}*"
        terms[arc.target].append(f"{factor * (rate != Number(1.0))}{names[arc.source]}({time})")
    return "\n".join(f"{names[s]}({clock}+1) = {' + '.join(terms[s]) or 0}" for s in cycle.stages)


def _stage_text(stage: Stage) -> str:
    if type(stage) is int:
        return f"n[{stage}]"
    text = str(stage)
    if re.fullmatch(NAME_PATTERN, text) and text not in FUNCTIONS:
        return text
    return f"n[{quoted(text)}]"


def _needs_waypoints(cycle: LifeCycle) -> bool:
    """Whether a head count would mean something else in equations of the declared stages."""
    formulas = evaluated(cycle).formulas
    if not formulas.counts:
        return False
    long_arcs = [a for a in cycle.arcs if isinstance(a.duration, Expression) or a.duration > 1]
    if long_arcs and (Count(()) in formulas.counts or _cluster_counts(cycle)):
        return True
    before_last_step = [
        rate for arc in long_arcs for rate in (listed_rates(arc) or ())[:-1] or [arc.rate]
    ]
    return any(isinstance(needed, Count) for needed in formulas.needs(before_last_step))


def _cluster_counts(cycle: LifeCycle) -> dict[Node, Node]:
    """Each head count that names a cluster, with the same count by stages."""
    names = set(_count_of(cycle.stages).stages)
    return {
        count: _count_of(cycle.stages[position] for position in positions)
        for count, positions in evaluated(cycle).formulas.counts.items()
        if not names.issuperset(count.stages)
    }


def _count_of(stages: Iterable[Stage]) -> Count:
    return Count(tuple([normalise(str(stage)) for stage in stages]))


def _replaced(value: Value, leaves: Mapping[Node, Node]) -> Value:
    return substitute(value, lambda leaf: leaves.get(leaf, leaf))


def _holds_count(value: Value, counting: Collection[str]) -> bool:
    """Whether the value holds a head count, or one of the parameters that do."""
    return any(isinstance(v, Count) or v in counting for v in variables(tree_of(value)))


def _counted_on_arrival(arc: Arc, counting: Collection[str]) -> Arc:
    """The arc with the factors that hold a head count moved to its last step."""
    if not _holds_count(arc.rate, counting):
        return arc
    if not isinstance(arc.duration, Expression) and arc.duration <= 1:
        return arc
    if not isinstance(arc.duration, int):
        raise ModelError(
            f"The term in {arc.source!r} of the equation for {arc.target!r} holds a head count, "
            f"and has a lag of {arc.duration} steps. Write that lag as a whole number, so that the "
            "count can be read in its last step."
        )
    if arc.duration > MAX_EXPANDED_STAGES:
        raise too_many_stages(arc.duration)
    first: Value = 1.0
    last: Value = 1.0
    for sign, node in factors_of(tree_of(arc.rate)):
        factor = from_tree(node)
        if _holds_count(factor, counting):
            last = multiply([last, factor]) if sign > 0 else divide(last, factor)
        else:
            first = multiply([first, factor]) if sign > 0 else divide(first, factor)
    return make_arc(arc.source, arc.target, arc.kind, [first, *[1.0] * (arc.duration - 2), last])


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
        # Only messages show this text. The limit on length is for one rate, not for their sum.
        shown = written.partition("=")[2].strip()[:MAX_EXPRESSION_LENGTH]
        tokens = [token._replace(text=_ROUND.get(token.text, token.text)) for token in scan(right)]
        texts = {name: reference.text for name, reference in references.items()}
        _require_operators(tokens, references, clock[0])
        terms: list[Term] = _linear_terms(parse(shown, tokens), texts, clock[0])
        for _, rate in terms:
            if len(text_of(rate)) > MAX_EXPRESSION_LENGTH:
                parse(text_of(rate))  # It raises, with the way out.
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


def _marks(fertility: Any, found: Iterable[_Equation], given: Mapping[str, Value]) -> set[str]:
    """The listed parameters, and those whose formulas hold one."""
    values = [*(rate for equation in found for _, rate in equation.terms), *given.values()]
    known = dict.fromkeys(name for value in values for name in names_in(value))
    several = isinstance(fertility, Iterable) and not isinstance(fertility, str)
    listed = [as_name(name) for name in (fertility if several else [fertility])]
    marks = one_or_more(listed, known, "parameter in the equations named")
    return _with_dependants(set(marks), given)


def _with_dependants(names: set[str], given: Mapping[str, Value]) -> set[str]:
    """The names, and the derived parameters that depend on them."""
    while more := {name for name, v in given.items() if names & set(names_in(v))} - names:
        names = names | more
    return names


def _linear_terms(tree: Node, stages: Mapping[str, str], clock: str) -> list[Term]:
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
                f"the term {shown(node)} multiplies no stage, so the equation is not linear. If it "
                "is immigration or a release, leave it out, and give add={stage: amount} to "
                "project, simulate or equilibrium (or remove=, for a quota). Otherwise write it as "
                f"a rate times a stage, such as n({clock})."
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


def _split_by_names(rate: Value, names: Collection[str]) -> tuple[Value, Value]:
    """The part of a rate that holds any of the names, and the rest. ``1 - b`` stays whole."""
    node = tree_of(rate)
    if not _holds(node, names):
        return 0.0, rate
    if isinstance(node, Sum):
        holding: Value = 0.0
        rest: Value = 0.0
        for sign, term in node.terms:
            parts = _split_by_names(from_tree(term), names)
            holding, rest = (
                add([a, b]) if sign > 0 else subtract(a, b)
                for a, b in zip((holding, rest), parts, strict=True)
            )
        if not _is_taken_away(holding) and not _is_taken_away(rest):
            return holding, rest
    elif isinstance(node, Product) and (at := _only_factor(node.factors, names)) is not None:
        holding, rest = _split_by_names(from_tree(node.factors[at][1]), names)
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
