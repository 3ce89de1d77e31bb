"""Edge attributes to arcs, and back."""

import math
import re
from collections.abc import Collection, Hashable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from lcgraph.expressions.expression import Expression, Value, as_value
from lcgraph.model.arc import (
    CLONAL,
    FERTILITY,
    REPRODUCTION,
    SURVIVAL,
    UNKNOWN_KIND,
    UNKNOWN_VIA,
    Arc,
    Stage,
    extra_attributes,
    listed_rates,
    make_arc,
    per_step_rate,
    via_fertilities,
    with_via,
)
from lcgraph.support.errors import LifeCycleError, ModelError, closest, warn

PER_STEP = "survival_per_step"
RATE_WORDS = (SURVIVAL, PER_STEP, FERTILITY, CLONAL, UNKNOWN_KIND)
EDGE_WORDS = (*RATE_WORDS, "duration", "label", "group")
# Users may have these words for their own notes, so a value that does not fit is kept as one.
INDIVIDUAL_WORDS = ("via", "max_offspring")

_SYNONYMS = {
    "fecundity": FERTILITY,
    "reproduction": FERTILITY,
    "survivorship": SURVIVAL,
    "clone": CLONAL,
    "params": "parameters",
}
_NOTES = frozenset(
    ["se", "sd", "var", "variance", "ci", "n", "source", "reference", "note", "notes"]
)
_NEAR_MISS_SIMILARITY = 0.8


@lru_cache(maxsize=256)
def near_miss(word: Hashable, known: tuple[str, ...]) -> str | None:
    """The known attribute that `word` was probably meant to be."""
    if not isinstance(word, str) or word in known:
        return None
    plain = word.strip().lower().replace(" ", "_").replace("-", "_")
    if _SYNONYMS.get(plain) in known:
        return _SYNONYMS[plain]
    stem, _, suffix = plain.partition("_")
    if stem in known and suffix:
        # survival_se is a note of the user's own; survival_rate is a rate that would be lost.
        if stem == SURVIVAL and suffix.startswith("per"):
            return PER_STEP
        return stem if suffix.startswith(("rate", "per")) else None
    swapped = [name for name in known if sorted(name) == sorted(plain)]
    match = swapped[0] if swapped else closest(plain, known, _NEAR_MISS_SIMILARITY)
    return None if match is None else str(match)


def _with_a_unit(word: Hashable, known: tuple[str, ...], attributes: Collection[Any]) -> str | None:
    """``duration_years`` is a note beside a duration, but without one it is meant to be it."""
    stem, *rest = re.split(r"[\W_]+", str(word).lower())
    timed_or_rate = stem in known and stem in (*RATE_WORDS, "duration")
    given = stem in attributes or (stem == SURVIVAL and PER_STEP in attributes)
    return stem if timed_or_rate and not given and _NOTES.isdisjoint(rest) else None


def other_attributes(
    attributes: Mapping[Any, Any], known: tuple[str, ...], place: str
) -> dict[Any, Any]:
    """A copy of the attributes that are the user's own, none of them a slip for a known one."""
    others = {word: value for word, value in attributes.items() if word not in known}
    for word in others:
        if meant := near_miss(word, known) or _with_a_unit(word, known, attributes):
            raise ModelError(
                f"{place} has the attribute {word!r}, which would be ignored. Did you mean "
                f"{meant!r}? If it is a note of your own, give it a name less like that one."
            )
    return deepcopy(others) if others else others


def warn_of_near_misses(attributes: Collection[Any], known: tuple[str, ...], place: str) -> None:
    for word in attributes:
        if (meant := near_miss(word, known)) and meant not in attributes:
            warn(f"{place} has the attribute {word!r}, which is ignored. Did you mean {meant!r}?")


def is_missing(value: object) -> bool:
    """Whether this is what pandas puts in an empty cell."""
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return type(value).__name__ in ("NAType", "NaTType")


def _without_missing(attributes: Mapping[Any, Any]) -> Mapping[Any, Any]:
    missing = {
        word
        for word, value in attributes.items()
        if (word in EDGE_WORDS or word in INDIVIDUAL_WORDS) and is_missing(value)
    }
    if missing and missing.issuperset(word for word in RATE_WORDS if word in attributes):
        missing -= set(RATE_WORDS)  # So that the error says what the rate was.
    return {w: v for w, v in attributes.items() if w not in missing} if missing else attributes


def arcs_of_edge(source: Stage, target: Stage, attributes: Mapping[Any, Any]) -> list[Arc]:
    """The arcs that one edge declares: one for each kind of rate on it."""
    edge = f"arc from {source!r} to {target!r}"
    attributes = _without_missing(attributes)
    extras = notes = other_attributes(attributes, EDGE_WORDS, f"The {edge}")
    words = [word for word in RATE_WORDS if word in attributes]
    if extras:
        warn_of_near_misses(extras, INDIVIDUAL_WORDS, f"The {edge}")
        if any(word in REPRODUCTION for word in words):
            notes = {word: value for word, value in extras.items() if word not in INDIVIDUAL_WORDS}
    if not words:
        raise _no_rate(edge, extras)
    rates = [_read_rate(attributes[word], f"The {word} of the {edge}") for word in words]
    duration = as_value(attributes.get("duration", 1.0), f"The duration of the {edge}")
    timed = "duration" in attributes
    if len(words) > 1:
        _check_shared_edge(edge, words, timed or any(isinstance(rate, list) for rate in rates))
    if timed and isinstance(rates[0], list) and duration != len(rates[0]):
        raise ModelError(
            f"The {edge} lists rates for {len(rates[0])} steps, but its duration is "
            f"{attributes['duration']!r}. Leave the duration out: the list sets it."
        )
    label, group = attributes.get("label"), attributes.get("group")
    if not isinstance(group, Hashable):
        raise ModelError(f"The group of the {edge} is {group!r}. Give one name, as text.")
    return [
        make_arc(
            source,
            target,
            SURVIVAL if word == PER_STEP else word,
            rate,
            duration,
            per_step=word == PER_STEP,
            label=None if label is None else str(label),
            group=group,
            extras=extras if word in REPRODUCTION else notes,
        )
        for word, rate in zip(words, rates, strict=True)
    ]


def with_individual_attributes(arc: Arc, stages: Mapping[Stage, int]) -> Arc:
    """The arc with those of its `via` and `max_offspring` that fit taken out of its notes."""
    notes = dict(extra_attributes(arc))
    if arc.kind not in REPRODUCTION or notes.keys().isdisjoint(INDIVIDUAL_WORDS):
        return arc
    most = notes.get("max_offspring")
    number = float(most) if isinstance(most, Real) and not isinstance(most, bool) else math.nan
    if number >= 0 and number.is_integer() and arc.max_offspring is None:
        arc = replace(arc, max_offspring=int(number))
        del notes["max_offspring"]
    if "via" in notes and arc.via is None:
        try:
            arc = _with_declared_via(arc, notes["via"], stages)
        except (LookupError, LifeCycleError):
            pass
        else:
            del notes["via"]
    return replace(arc, _extras=notes or None)


def _with_declared_via(arc: Arc, given: Any, stages: Mapping[Stage, int]) -> Arc:
    if isinstance(given, str) and given == UNKNOWN_VIA:
        return with_via(arc, UNKNOWN_VIA)
    if isinstance(given, Mapping):
        weights = {_stage(name, stages): as_value(v, "via") for name, v in given.items()}
        if not all(isinstance(v, Expression) or 0 <= v < math.inf for v in weights.values()):
            raise LookupError(given)
        return with_via(arc, weights)
    try:
        return with_via(arc, [_stage(given, stages)])
    except LookupError:
        if not isinstance(given, list | tuple | set | frozenset | np.ndarray):
            raise
    names = [_stage(name, stages) for name in (given if np.iterable(given) else [None])]
    if isinstance(given, set | frozenset):
        names.sort(key=stages.__getitem__)
    return replace(with_via(arc, names), _via_listed=True)


def _stage(name: Any, stages: Mapping[Stage, int]) -> Stage:
    """The stage of this name. A file may hold its number as text, or its tuple as a list."""
    name = name.item() if isinstance(name, np.generic) else name
    name = tuple(name) if isinstance(name, list) else name
    try:
        if not isinstance(name, bool) and name in stages:
            return name
    except TypeError:
        raise LookupError(name) from None
    spelt = [stage for stage in stages if str(stage) == name] if isinstance(name, str) else []
    if len(spelt) != 1:
        raise LookupError(name)
    return spelt[0]


def _read_rate(given: object, place: str) -> Value | list[Value]:
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, list | tuple):
        return as_value(given, place)
    if not given:
        raise ModelError(f"{place} is an empty list. Give a rate for each step.")
    return [as_value(rate, f"{place}, in step {step}") for step, rate in enumerate(given, 1)]


def _no_rate(edge: str, others: Collection[Any]) -> ModelError:
    hint = ""
    for word in others:
        if meant := closest(word, RATE_WORDS):
            hint = f" Did you mean {meant!r} by {word!r}?"
        elif word == "weight":
            hint = " Its 'weight' is not read as one."
    return ModelError(
        f"The {edge} has no rate.{hint} Give it survival=, fertility= or clonal=, or rate= if its "
        "kind is unknown."
    )


def _check_shared_edge(edge: str, words: list[str], timed: bool) -> None:
    if timed or (SURVIVAL in words and PER_STEP in words):
        cause = " and a duration or a list, so it is unclear which takes how long" if timed else ""
        raise ModelError(
            f"The {edge} has {' and '.join(words)} on one edge{cause}. A DiGraph merges add_edge "
            "calls between the same stages: use a MultiDiGraph, with an edge for each arc."
        )


def edge_attributes(arc: Arc) -> dict[Any, Any]:
    """The attributes of an edge that declares this arc, as plain numbers and text."""
    attributes: dict[Any, Any] = {}
    listed, per_step = listed_rates(arc), per_step_rate(arc)
    if listed is not None:
        attributes[arc.kind] = [plain(rate) for rate in listed]
    elif per_step is not None:
        attributes[PER_STEP] = plain(per_step)
    else:
        attributes[arc.kind] = plain(arc.rate)
    if listed is None and arc.duration != 1:
        attributes["duration"] = plain(arc.duration)
    optional = {
        "label": arc.label,
        "group": arc.group,
        "via": _declared_via(arc),
        "max_offspring": arc.max_offspring,
    }
    attributes |= {word: value for word, value in optional.items() if value is not None}
    notes = extra_attributes(arc)
    return attributes | {word: deepcopy(notes[word]) for word in notes if word not in attributes}


def _declared_via(arc: Arc) -> Any:
    if not isinstance(arc.via, tuple):
        return arc.via
    if (fertilities := via_fertilities(arc)) is not None:
        return dict(zip(arc.via, map(plain, fertilities), strict=True))
    lone = len(arc.via) == 1 and not arc._via_listed and arc.via[0] != UNKNOWN_VIA
    return arc.via[0] if lone else list(arc.via)


def plain(value: Value) -> float | str:
    return str(value) if isinstance(value, Expression) else value
