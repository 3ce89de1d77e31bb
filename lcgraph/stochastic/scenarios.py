"""The ``[simulation]`` and ``[scenarios]`` tables of a model file, as simulations."""

import inspect
from collections.abc import Collection, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any

import pandas as pd

from lcgraph.compiler.alignment import naming
from lcgraph.compiler.expansion import with_waypoints
from lcgraph.dynamics.management import parameters_in, read_actions
from lcgraph.dynamics.schedules import known_names
from lcgraph.expressions.expression import as_name
from lcgraph.model.life_cycle import LifeCycle, apply_changes, read_parameters, structure_of
from lcgraph.model.structure import named_clusters
from lcgraph.stochastic.environments import Environment
from lcgraph.stochastic.risk import Simulation
from lcgraph.stochastic.simulation import prepare
from lcgraph.support.arguments import as_amount
from lcgraph.support.chunks import seed_sequence
from lcgraph.support.errors import ModelError, unknown, warn

BASELINE = "baseline"

_REQUIRED = {"initial": "initial = { adult = 40 }", "steps": "steps = 100"}
_KEYS = [
    *(key for key in inspect.signature(prepare).parameters if key != "cycles"),
    "threshold",
]
_ENVIRONMENT_KEYS = list(inspect.signature(Environment).parameters)
_HOMES = dict.fromkeys(_KEYS, "simulation")
_HOMES |= dict.fromkeys(_ENVIRONMENT_KEYS, "simulation.environment")
_BY_STAGE = ("initial", "add", "remove", "ceiling", "counted")


def has_simulation(cycle: LifeCycle) -> bool:
    """Whether the life cycle has a ``[simulation]`` table, as opposed to a note of that name."""
    return isinstance(structure_of(cycle).graph_attributes.get("simulation"), Mapping)


def with_settings(cycle: LifeCycle, settings: Mapping[str, Any]) -> LifeCycle:
    """`with_parameters`, where a simulation repeats those that its uncertain draws would undo."""
    changed = cycle.with_parameters(settings)
    table = structure_of(cycle).graph_attributes["simulation"] if has_simulation(cycle) else {}
    uncertain = table.get("uncertainty")
    drawn = {as_name(name) for name in uncertain} if isinstance(uncertain, Mapping) else set()
    again = {name: value for name, value in read_parameters(settings).items() if name in drawn}
    if not again:
        return changed
    common = read_parameters(table.get("changes"))
    both = apply_changes(common, {name: again[name] for name in again if name in common})
    graph = changed.to_networkx()
    graph.graph["simulation"] = {**table, "changes": again | both}
    return LifeCycle(graph)


def simulate_scenarios(
    cycle: LifeCycle, *, executor: Executor | None = None, **overrides: Any
) -> tuple[dict[str, Simulation], float]:
    """The simulations of the unchanged model and of each scenario, and the threshold.

    All meet the same weather, and all are checked before any runs. `overrides` take the place of
    keys of the ``[simulation]`` table, unless they are None.
    """
    attributes = structure_of(cycle).graph_attributes
    given = dict(_table(attributes.get("simulation", {}), "simulation", _KEYS))
    given |= {key: value for key, value in overrides.items() if value is not None}
    for key, example in _REQUIRED.items():
        if key not in given:
            raise ModelError(
                f"The model has no {key!r} in a [simulation] table. Add one, as in {example}."
            )
    for key in attributes:
        if (home := _HOMES.get(key)) and key not in given:
            warn(f"No simulation uses {key!r}, which stands outside [{home}]. Move it there.")
    scenarios = _table(attributes.get("scenarios", {}), "scenarios")
    if BASELINE in scenarios:
        raise ModelError(f"{BASELINE!r} is the name of the unchanged model. Rename that scenario.")
    with naming("[simulation]"):
        threshold = as_amount(given.pop("threshold", 0), "The threshold")
        arguments = _arguments(cycle, given)
        common = read_parameters(arguments.pop("changes", None))
    prepared = {}
    for name, own in [(BASELINE, None), *scenarios.items()]:
        with naming("[simulation]" if name == BASELINE else f"the scenario {name!r}"):
            changes = read_parameters(own)
            both = apply_changes(common, {p: value for p, value in changes.items() if p in common})
            prepared[name] = prepare(cycle, changes=(changes | both) or None, **arguments)
    return {name: simulation.run(executor) for name, simulation in prepared.items()}, threshold


def _table(given: Any, name: str, keys: list[str] | None = None) -> Mapping[Any, Any]:
    if not isinstance(given, Mapping):
        raise ModelError(f"{name} is {given!r:.60}. Give a table, under [{name}].")
    for key in given:
        if keys is not None and key not in keys:
            raise ModelError(f"In [{name}]: {unknown('key', key, keys)}")
    return given


def _arguments(cycle: LifeCycle, given: Mapping[str, Any]) -> dict[str, Any]:
    """The table's values as `simulate` takes them. A key in TOML is always text."""
    arguments: dict[str, Any] = dict(given, seed=seed_sequence(given.get("seed")))
    structure = structure_of(with_waypoints(cycle))
    names = [*named_clusters(structure), *structure.stages]
    spelt = {str(name): name for name in names} | {name: name for name in names}
    for key in _BY_STAGE:
        if isinstance(table := given.get(key), Mapping):
            arguments[key] = {spelt.get(name, name): _by_time(v) for name, v in table.items()}
    if "schedule" in given:
        arguments["schedule"] = _by_time(given["schedule"])
    if "environment" in given and not isinstance(given["environment"], Environment):
        arguments["environment"] = _environment(given["environment"])
    if isinstance(given.get("uncertainty"), Mapping):
        actions = read_actions(*map(arguments.get, ("add", "remove", "ceiling")))
        known = known_names([cycle], parameters_in(actions))
        arguments["uncertainty"] = _uncertainty(given["uncertainty"], known)
    return arguments


def _by_time(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    return {int(time) if str(time).isdecimal() else time: value for time, value in given.items()}


def _environment(given: Any) -> Environment:
    arguments = dict(_table(given, "simulation.environment", _ENVIRONMENT_KEYS))
    if isinstance(entries := arguments.get("correlation"), list):
        pairs: dict[tuple[str, str], Any] = {}
        for entry in entries:
            match entry:
                case [str(one), str(other), value] if pairs.get((one, other), value) == value:
                    pairs[one, other] = value
                case _:
                    raise ModelError(
                        f"A correlation is {entry!r:.60}. Give two parameters and a number, once "
                        'for each pair, as in correlation = [["s0", "s", 0.6]].'
                    )
        arguments["correlation"] = pairs
    if isinstance(entries := arguments.get("catastrophes"), list):
        arguments["catastrophes"] = list(map(_catastrophe, entries))
    return Environment(**arguments)


def _catastrophe(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    keys = ["chance", "changes"]
    if len(_table(given, "simulation.environment.catastrophes", keys)) < len(keys):
        raise ModelError(
            f"A catastrophe is {given!r:.60}. Give both its chance and its changes, as in "
            "{ chance = 0.05, changes = { m = 0 } }."
        )
    return given["chance"], given["changes"]


def _uncertainty(given: Mapping[str, Any], known: Collection[str]) -> Any:
    """Lists of one length are the columns of a table of draws; else each is a distribution."""
    from scipy import stats

    for name in given:
        if as_name(name) not in known:
            raise ModelError(f"In uncertainty: {unknown('parameter', name, known)}")
    lists = [value for value in given.values() if isinstance(value, list)]
    if lists and len(lists) == len(given) and len(set(map(len, lists))) == 1:
        return pd.DataFrame(given)
    distributions = {}
    for name, value in given.items():
        match list(value.items()) if isinstance(value, Mapping) else None:
            case [(str(word), list(numbers))] if isinstance(
                family := vars(stats).get(word), stats.rv_continuous | stats.rv_discrete
            ):
                with suppress(TypeError):
                    distributions[name] = family(*numbers)
        if name not in distributions:
            raise ModelError(
                f"The uncertainty of {name!r} is {value!r:.60}. Give each parameter a distribution "
                f"of scipy.stats with its arguments, as in {name} = {{ beta = [80, 20] }}; or give "
                "all of them lists of draws, of one length."
            )
    return distributions
