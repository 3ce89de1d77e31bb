"""A second method for whatever follows individuals: one at a time, on the arcs as declared."""

import math
import random
from collections import defaultdict

import networkx as nx
import numpy as np

import lcgraph as lc


def random_life_cycle(seed, instant=True):
    """Long arcs, via in every form, max_offspring and, if `instant`, arcs of duration 0."""
    draw = random.Random(seed)
    stages = [f"s{i}" for i in range(draw.randint(2, 4))]
    graph = nx.MultiDiGraph(newborn_age=draw.choice([0, 1]))
    graph.add_nodes_from(stages)
    ends = list(stages)
    if instant and draw.random() < 0.6:
        ends.append("passing")
        for target in draw.sample(stages[1:], min(2, len(stages) - 1)):
            graph.add_edge("passing", target, survival=draw.uniform(0.3, 0.5), duration=0)
    for place, source in enumerate(stages):
        targets = [stages[min(place + 1, len(stages) - 1)], *draw.choices(ends[1:], k=2)]
        shares, total = [draw.uniform(0.3, 1) for _ in targets], draw.uniform(0.5, 0.85)
        near = defaultdict(float)
        for target, share in zip(targets, shares, strict=True):
            rate, duration = total * share / sum(shares), draw.choice([1, 1, 1, 2, 3])
            graph.add_edge(source, target, survival=rate, duration=duration)
            if duration == 1:
                near[target] += rate
        if "passing" in near:  # A via that is reached both at once and by way of it is ambiguous.
            near = {stage: near[stage] for stage in near if not graph.has_edge("passing", stage)}
        for _ in range(draw.randint(source == stages[-1], 2) if place else 0):
            _add_litter(graph, draw, source, near)
    if instant and draw.random() < 0.6:
        limit = {"max_offspring": 1} if draw.random() < 0.5 else {}
        source = draw.choice(ends[1:])
        graph.add_edge(source, "s0", fertility=draw.uniform(0.2, 0.9), duration=0, **limit)
    return graph


def _add_litter(graph, draw, source, near):
    chosen = draw.sample(sorted(near), draw.randint(0, len(near)))
    weights = {stage: draw.uniform(0.2, 1) for stage in chosen}
    relative = chosen and draw.random() < 0.4
    breeders = sum(near[stage] * (weights[stage] if relative else 1) for stage in chosen) or 1
    most = draw.choice([None, 1, 2, 3])
    given = {"via": weights if relative else chosen} | ({"max_offspring": most} if most else {})
    for _ in range(draw.randint(1, 2)):
        rate = breeders * (most or 2) * draw.uniform(0.1, 0.25)
        kind = draw.choice(["fertility", "clonal"])
        graph.add_edge(source, "s0", **{kind: rate}, duration=draw.choice([1, 1, 2]), **given)


class Lives:
    """Follows individuals through a graph of numbers. A place is a stage and the steps to it."""

    def __init__(self, graph, seed=0):
        self.draw = random.Random(seed)
        self.fates, self.births = defaultdict(list), defaultdict(list)
        for source, target, given in graph.edges(data=True):
            duration = given.get("duration", 1)
            if "survival" in given:
                self.fates[source, duration > 0].append((target, duration, given["survival"]))
            else:
                self.births[source, duration > 0].append((target, duration, given))

    def step(self, place):
        """The next place (None if dead), the young's places, and whether it had a chance to breed
        on arriving."""
        stage, steps = place
        if steps:
            return self._arrive(stage, steps - 1)
        fate = self._fate(stage, True)
        reached = fate[0] if fate and fate[1] == 1 else None
        young, chance = self._litters(stage, True, reached)
        if not fate:
            return None, young, False
        following, more, later = self._arrive(fate[0], fate[1] - 1)
        return following, young + more, chance or later

    def breeds_in(self, place):
        births = self.births[place[0], True]
        return not place[1] and any(not given.get("via") for _, _, given in births)

    def _fate(self, stage, timed):
        left = self.draw.random()
        for target, duration, rate in self.fates[stage, timed]:
            if (left := left - rate) < 0:
                return target, duration
        return None

    def _arrive(self, stage, steps):
        if steps:
            return (stage, steps), [], False
        young, chance = self._litters(stage, False, None)[0], bool(self.births[stage, False])
        if not self.fates[stage, False]:
            return (stage, 0), young, chance
        if not (fate := self._fate(stage, False)):
            return None, young, chance
        following, more, later = self._arrive(fate[0], 0)
        return following, young + more, chance or later

    def _litters(self, stage, timed, reached):
        litters, chance = defaultdict(list), False
        for target, duration, given in self.births[stage, timed]:
            mean, via = given.get("fertility", given.get("clonal")), given.get("via") or []
            if via:
                weights = via if isinstance(via, dict) else dict.fromkeys(via, 1)
                fates = self.fates[stage, True]
                share = sum(weights.get(to, 0) * rate for to, steps, rate in fates if steps == 1)
                mean *= weights.get(reached, 0) / share
                chance |= mean > 0
            place = target, max(duration - 1, 0)
            litters[frozenset(via), given.get("max_offspring")].append((place, mean))
        young = []
        for (_, most), arcs in litters.items():
            places, means = zip(*arcs, strict=True)
            if sum(means):
                young += self.draw.choices(places, means, k=self._size(sum(means), most))
        return young, chance

    def _size(self, mean, most):
        if most:
            return sum(self.draw.random() < mean / most for _ in range(most))
        size, clock = 0, self.draw.expovariate(1)
        while clock < mean:
            size, clock = size + 1, clock + self.draw.expovariate(1)
        return size

    def life(self, stage):
        """The places at each census, the number of young, and the steps to a chance to breed."""
        place, places, young, maturity = (stage, 0), [], 0, math.nan
        while place:
            if math.isnan(maturity) and self.breeds_in(place):
                maturity = len(places)
            places.append(place)
            place, born, chance = self.step(place)
            young += len(born)
            if math.isnan(maturity) and chance:
                maturity = len(places)
        return places, young, maturity

    def dies_out(self, stage, steps):
        pending = [((stage, 0), steps)]
        while pending:
            place, left = pending.pop()
            if not left:
                return False
            following, young, _ = self.step(place)
            pending += [(each, left - 1) for each in [*young, following] if each]
        return True


def post_breeding(s0, s, m, census="post"):
    table = {"age": [0, 1], "px": [s0, s], "mx": [0, m]}
    return lc.from_life_table(table, census=census, open_ended=True)


def exact_seeds(count):
    """The seeds whose life cycles keep a known via when their arcs of duration 0 are folded."""
    return [
        seed
        for seed in range(count)
        if all(arc.via != "?" for arc in lc.expand(random_life_cycle(seed)).arcs)
    ]


def agrees(sample, exact):
    """Whether a sample's mean is within four standard errors of the exact value."""
    sample = np.asarray(sample, dtype=float)
    return abs(sample.mean() - exact) <= 4 * sample.std() / len(sample) ** 0.5 + 3 / len(sample)
