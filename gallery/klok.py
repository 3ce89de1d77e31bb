"""Why the Dutch house sparrow declined.

Klok et al. (2006), "Analysing population numbers of the House Sparrow in the Netherlands with a
matrix model and suggestions for conservation measures": Figures 2 to 4. All rates are published.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import lcgraph as lc

graph = nx.DiGraph(name="House sparrow")
graph.add_edge("juvenile", "juvenile", fertility="q * m / 2")
graph.add_edge("juvenile", "adult", survival="q")
graph.add_edge("adult", "juvenile", fertility="a * m / 2")
graph.add_edge("adult", "adult", survival="a")
stable = lc.LifeCycle(graph, {"a": 0.70, "q": 0.66, "m": 2.93})
declining = stable.with_parameters(a=0.66, q=0.62)
lc.draw(graph).save("klok_graph.png", dpi=200)

print(f"1 = {lc.characteristic_equation(graph).rhs} (printed: growth rate = a + q*m/2)")
print(f"With the survival of the decline, the growth rate is {lc.growth_rate(declining):.3f}.")
print(f"It is below 1 only if m < {lc.solve(declining, 'm'):.3f}, and the counts' rate (printed:")
print(f"0.953) needs m = {lc.solve(declining, 'm', growth_rate=0.953):.3f}. So fertility fell too.")
print("\nWhat the two survival rates took from the growth rate")
print(lc.ltre(declining, stable, exact=True).round(4).to_string())
print("Misprints: the paper's equations 4a-c lack the division by <v, w>. It says that adult")
print("survival fell more, but its table gives 5.7% for adults and 6.1% for juveniles.")

shares = np.linspace(0, 1, 101)
outputs = ["growth_rate", "elasticity:a", "elasticity:q"]
grid = lc.sweep(stable, {"m": [1, 3, 5], "a": shares, "q": shares}, outputs)
grid["gap"] = grid["elasticity:q"] - grid["elasticity:a"]
HEADINGS = {"growth_rate": "growth rate", "gap": "elasticity to q less that to a"}
TITLE = {"fontsize": 9, "family": "STIXGeneral"}

figure, axes = plt.subplots(3, 2, figsize=(5.5, 7.5), layout="constrained")
for (m, rows), panels in zip(grid.groupby("m"), axes, strict=True):
    for (z, heading), ax in zip(HEADINGS.items(), panels, strict=True):
        lc.plot_sweep(rows, "a", "q", z=z, levels=8, ax=ax)
        ax.set_title(f"{heading}, m = {m}", **TITLE)
figure.savefig("klok_contours.png", dpi=200)

# Adult and juvenile survival, from the paper's Tables 4 and 5; the middle of any range.
OTHER_STABLE = [(0.40, 0.25), (0.54, 0.375), (0.58, 0.53), (0.59, 0.55), (0.60, 0.21)]
OTHER_DECLINING = [(0.52, 0.45), (0.61, 0.30), (0.47, 0.34)]
DUTCH = {
    "white": (0.70, 0.66, (0.57, 0.81), (0.51, 0.78)),
    "k": (0.66, 0.62, (0.56, 0.75), (0.5, 0.72)),
}
figure, axes = plt.subplots(1, 2, figsize=(7, 3.5), layout="constrained")
for z, title, ax in zip(HEADINGS, ["steady numbers", "equal elasticities"], axes, strict=True):
    lc.plot_sweep(grid, "a", "q", z=z, by="m", ax=ax)
    ax.set_title(title, **TITLE)
    ax.plot(*zip(*OTHER_STABLE, strict=True), "k*", markersize=4)
    ax.plot(*zip(*OTHER_DECLINING, strict=True), "ko", markersize=4, fillstyle="none")
    for fill, (a, q, a_range, q_range) in DUTCH.items():
        ax.plot(a_range, (q, q), "k", (a, a), q_range, "k", linewidth=0.5)
        ax.plot(a, q, "ks", markersize=4, markerfacecolor=fill)
figure.savefig("klok_isoclines.png", dpi=200)
print("\nFigures 2 to 4 are saved as klok_*.png.")
