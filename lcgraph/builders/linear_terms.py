"""The right side of a difference equation as a sum of rates times stages."""

from collections.abc import Collection, Mapping

from lcgraph.model.errors import ModelError
from lcgraph.model.expression import Value, add, divide, from_tree, multiply, subtract, tree_of
from lcgraph.model.syntax import (
    Name,
    Node,
    Number,
    Product,
    Sum,
    replace_leaves,
    to_text,
    variables,
)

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
