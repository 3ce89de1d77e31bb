"""Parameters whose values are unknown, drawn from distributions or from a table of draws."""

from collections.abc import Collection, Mapping, Sequence, Sized
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from lcgraph.compiler.alignment import Named, naming
from lcgraph.compiler.rewriting import unused_name
from lcgraph.dynamics.schedules import known_names
from lcgraph.expressions.expression import as_name, parameter
from lcgraph.expressions.syntax import normalise
from lcgraph.model.life_cycle import LifeCycle, evaluated, parameter_names
from lcgraph.support.batch import Floats
from lcgraph.support.errors import ModelError, listing, unknown, warn

Uncertainty: TypeAlias = Mapping[Any, Any] | pd.DataFrame
# The parameters that one distribution gives, and that distribution.
Group: TypeAlias = tuple[tuple[str, ...], Any]


def draw_distributions(
    groups: Sequence[Group], size: int, generator: np.random.Generator
) -> Floats:
    """A row of `size` draws for each parameter, from ``scipy.stats`` distributions."""
    return np.vstack([_draw(names, source, size, generator) for names, source in groups])


def _draw(names: tuple[str, ...], source: Any, size: int, generator: np.random.Generator) -> Floats:
    place = f"The distribution of {', '.join(map(repr, names))}"
    remedy = "Give a scipy.stats distribution with its parameters, such as stats.beta(80, 20)."
    # A family is called to freeze it, and uncalled would be drawn in its standard form.
    family = callable(source) and type(source).__name__.endswith("_gen")
    if family and getattr(source, "numargs", 0) == 0:
        raise ModelError(f"{place} is a whole family, with no parameters. {remedy}")
    if not hasattr(source, "rvs") and (isinstance(source, Sized) or not hasattr(source, "sample")):
        raise ModelError(f"{place} cannot be drawn from: it is {source!r:.60}. {remedy}")
    try:
        if hasattr(source, "rvs"):
            drawn = source.rvs(size=size, random_state=generator)
        else:
            drawn = source.sample(size, rng=generator)
        rows = np.asarray(drawn, dtype=float).reshape(size, -1).T
    except (AttributeError, TypeError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise ModelError(f"{place} cannot be drawn from ({cause}). {remedy}") from None
    if "dirichlet" in type(source).__name__ and len(rows) == len(names) + 1:
        return rows[:-1]
    if len(rows) != len(names):
        raise ModelError(
            f"{place} draws {len(rows)} numbers at a time. Name one parameter for each."
        )
    return rows


class UncertainValues(NamedTuple):
    """The uncertain parameters, and their values with a row for each and a column for each run."""

    names: list[str]
    values: Floats


def draw_uncertain(
    uncertainty: Uncertainty | None,
    known: Collection[str],
    runs: int,
    generator: np.random.Generator,
) -> UncertainValues:
    """The argument ``uncertainty``, drawn once for each run. `known` are the parameters."""
    if isinstance(uncertainty, pd.Series) and isinstance(uncertainty.name, str):
        uncertainty = uncertainty if uncertainty.dtype == object else uncertainty.to_frame()
    if isinstance(uncertainty, pd.DataFrame):
        names, table = _read_table(uncertainty, known)
        # Every row is used equally often, which leaves less Monte Carlo error than resampling.
        rounds, rest = divmod(runs, len(table))
        extra = np.sort(generator.choice(len(table), rest, replace=False))
        values = table[np.append(np.arange(rounds * len(table)) % len(table), extra)].T
    elif uncertainty is not None and not isinstance(uncertainty, Mapping | pd.Series):
        raise ModelError(
            f"uncertainty is {uncertainty!r:.60}. Give distributions, as in "
            "{'s': stats.beta(80, 20)}, or a DataFrame with a row for each draw."
        )
    elif uncertainty is None or len(uncertainty) == 0:
        return UncertainValues([], np.empty((0, runs)))
    else:
        groups = [
            (tuple(map(as_name, key if isinstance(key, tuple) else [key])), source)
            for key, source in uncertainty.items()
        ]
        names = [name for keys, _ in groups for name in keys]
        values = draw_distributions(groups, runs, generator)
    for name, row in zip(names, values, strict=True):
        if name not in known:
            raise ModelError(f"In uncertainty: {unknown('parameter', name, known)}")
        if names.count(name) > 1:
            raise ModelError(f"In uncertainty, the parameter {name!r} is given twice. Keep one.")
        if not np.isfinite(row).all():
            raise ModelError(f"In uncertainty, a draw of {name!r} is not finite. Check its source.")
    return UncertainValues(names, values)


def _read_table(table: pd.DataFrame, known: Collection[str]) -> tuple[list[str], Floats]:
    spelt = [normalise(label).strip() if isinstance(label, str) else "" for label in table.columns]
    used = [position for position, name in enumerate(spelt) if name in known]
    if not used:
        raise ModelError(
            f"The columns of uncertainty ({listing(table.columns) or 'none'}) name no parameter. "
            f"Name a column after one of {listing(known, 12) or 'them (see parameterize)'}."
        )
    if len(table) == 0:
        raise ModelError("uncertainty has no rows. Give a row for each draw.")
    numbers = table.iloc[:, used].apply(pd.to_numeric, errors="coerce")
    values = numbers.to_numpy(dtype=float, na_value=np.nan)
    for row, column in np.argwhere(~np.isfinite(values))[:1].tolist():
        raise ModelError(
            f"In row {table.index.tolist()[row]!r} of uncertainty, {spelt[used[column]]!r} is no "
            "finite number. Mend the row, or leave it out."
        )
    return [spelt[position] for position in used], values


def warn_of_hidden_inputs(
    cycles: Named, uncertain: Collection[str], changing: Collection[str]
) -> None:
    """Warn if draws take the place of a formula whose inputs are drawn or changed themselves."""
    for cycle in cycles.values():
        formulas = evaluated(cycle).formulas
        for name in filter(formulas.derived.__contains__, uncertain):
            needs = [other for other in formulas.needs([parameter(name)]) if other != name]
            if inputs := [other for other in needs if other in uncertain or other in changing]:
                warn(
                    f"The uncertain draws of {name!r} take the place of its formula, "
                    f"{cycle.parameters[name]:.200}, so what happens to {listing(inputs)} does not "
                    f"reach it. Leave {name!r} out of uncertainty, and give its inputs."
                )
                return


def warn_of_lost_differences(cycles: Named, uncertain: Collection[str]) -> None:
    """Warn if draws take the place of values in which the life cycles differ."""
    for name in uncertain:
        values = {c.parameters[name] for c in cycles.values() if name in c.parameters}
        if len(values) > 1:
            warn(
                f"The life cycles differ in {name!r}, but its uncertain draw takes its place in "
                f"all of them, so that difference is lost. To keep it, write {name!r} as each "
                "one's value times a shared parameter of 1, and make that parameter uncertain."
            )
            return


def with_stand_ins(
    cycles: Named, uncertain: UncertainValues, other_names: Collection[str]
) -> tuple[dict[str, LifeCycle], list[str]]:
    """The life cycles with each uncertain parameter derived from a stand-in; and the stand-ins.

    Runs give values to the stand-ins, so a later change such as ``"s * 1.1"`` acts on each run's
    own draw. In the life cycle, a stand-in has the parameter's value, or else the median draw.
    """
    known = set(known_names(cycles.values(), other_names))
    stand_ins = [unused_name(f"{name}_drawn", known) for name in uncertain.names]
    result = {}
    for place, cycle in cycles.items():
        parameters: dict[str, Any] = {}
        own = {*parameter_names(cycle), *other_names}
        for name, stand_in, draws in zip(uncertain.names, stand_ins, uncertain.values, strict=True):
            if name in own:
                value = evaluated(cycle).value_of(name)
                parameters[stand_in] = float(np.median(draws) if value is None else value)
                parameters[name] = stand_in
        with naming(place):
            result[place] = LifeCycle(cycle, parameters) if parameters else cycle
    return result, stand_ins
