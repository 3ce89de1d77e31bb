"""Managing a bird whose breeding is limited by territories.

Savidge (1974), "A model for management predictions of territorial bird populations": Figures 1 to
6. Recruitment and mortality are published. The 100 territories, the starting counts and the levels
of treatment are illustrative, so each result stands beside the paper's formula, not a number.
"""

import matplotlib.pyplot as plt
import networkx as nx
import pandas as pd

import lcgraph as lc

# Of N females, at most M hold territories and recruit b daughters each. A share q dies each year.
graph = nx.DiGraph()
graph.add_edge(
    "females",
    "females",
    survival="(1 - removed) * (1 - q)",
    fertility="(1 - removed) * (1 - treated) * b * min(1, M / count())",
)
territories = lc.LifeCycle(graph, {"M": 100, "removed": 0, "treated": 0})

# Treated holders stay sterile, and keep their territories.
graph = nx.DiGraph()
graph.add_edge("fertile", "fertile", survival="(1 - q) * (1 - treated * holding)")
graph.add_edge("fertile", "fertile", fertility="b * (1 - treated) * holding")
graph.add_edge("fertile", "sterile", survival="(1 - q) * treated * holding")
graph.add_edge("sterile", "sterile", survival="1 - q")
holding = "min(1, max(M - count(sterile), 0) / count(fertile))"
holders = lc.LifeCycle(graph, {"M": 100, "holding": holding})

# All females are treated. Older ones all hold territories, and yearlings fill the vacancies.
graph = nx.DiGraph()
graph.add_edge("yearling", "yearling", fertility="b * (1 - treated) * holding")
graph.add_edge("fertile", "yearling", fertility="b * (1 - treated)")
for stage in ("yearling", "fertile"):
    graph.add_edge(stage, "fertile", survival="(1 - q) * (1 - treated)")
    graph.add_edge(stage, "sterile", survival="(1 - q) * treated")
graph.add_edge("sterile", "sterile", survival="1 - q")
holding = "min(1, max(M - count(fertile, sterile), 0) / count(yearling))"
everyone = lc.LifeCycle(graph, {"M": 100, "holding": holding})

LEVELS = [0.1, 0.2, 0.3, 0.4]
FIGURES = {
    "1. Growth": (territories, [10], "M", [100]),
    "2. Habitat changed": (territories, [160], "M", [50, 200]),
    "3. Removal": (territories, [160], "removed", LEVELS),
    "4. Temporary sterility": (territories, [160], "treated", LEVELS),
    "5. Permanent sterility of holders": (holders, [160, 0], "treated", LEVELS),
    "6. Permanent sterility of all": (everyone, [80, 80, 0], "treated", LEVELS),
}
SPECIES = {"solid": {"b": 0.8, "q": 0.5}, "dashed": {"b": 1.2, "q": 0.75}}

figure, axes = plt.subplots(3, 2, figsize=(7, 7.5), layout="constrained")
for (title, (cycle, start, lever, levels)), ax in zip(FIGURES.items(), axes.flat, strict=True):
    for dashes, rates in reversed(SPECIES.items()):
        runs = {
            f"{lever} = {level}": lc.project(
                cycle.with_parameters(rates | {lever: level}), start, 30
            )
            for level in levels
        }
        drawn = len(ax.lines)
        lc.plot_projection(pd.DataFrame({k: run.sum(axis=1) for k, run in runs.items()}), ax=ax)
        plt.setp(ax.lines[drawn:], linestyle=dashes)
    ax.set_title(title, fontsize=9, family="STIXGeneral")
    ax.set(xlabel="year", ylabel="females", ylim=(0, 420 if lever == "M" else 260))
figure.savefig("savidge_management.png", dpi=200)

M, b, q, f = 100, 0.8, 0.5, 0.9
waiting = M * q * (b * f - (1 - f + f * q)) / (q * (1 - f + f * q) + b * f * (1 - f) * (1 - q))
CHECKS = {
    "no management": (territories, {}, b * M / q),
    "half the habitat": (territories, {"M": M / 2}, b * M / 2 / q),
    "10% removed": (territories, {"removed": 1 - f}, b * f * M / (1 - f * (1 - q))),
    "10% sterile for a year": (territories, {"treated": 1 - f}, b * f * M / q),
    "10% of holders sterile": (holders, {"treated": 1 - f}, b * f * M / (1 - f + f * q)),
    "10% of all sterile": (everyone, {"treated": 1 - f}, M + waiting),
}
print(f"{'Equilibrium (b = 0.8, q = 0.5)':<32}{'ours':>8}{'by the formula':>16}")
for name, (cycle, change, by_formula) in CHECKS.items():
    found = lc.equilibrium(cycle.with_parameters(change, b=b, q=q), {cycle.stages[0]: 160})
    print(f"{name:<32}{found.counts.sum():>8.2f}{by_formula:>16.2f}")
print("Misprint: the paper's conditions for persistence say > 1 where they need > 0.")
print("\nFigures 1 to 6 are saved as savidge_management.png.")
