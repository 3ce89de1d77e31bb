"""Why the Dutch house sparrow declined.

Klok et al. (2006), "Analysing population numbers of the House Sparrow in the Netherlands with a
matrix model and suggestions for conservation measures": Figures 2 to 4. All rates are published.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd

import lcgraph as lc

plt.rcParams.update({"font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 8})
plt.rc("axes", titlesize=9, titleweight="bold", titlelocation="left")

graph = nx.DiGraph(name="House sparrow")
graph.add_edge("juvenile", "juvenile", fertility="q * m / 2")
graph.add_edge("juvenile", "adult", survival="q")
graph.add_edge("adult", "juvenile", fertility="a * m / 2")
graph.add_edge("adult", "adult", survival="a")
stable = lc.LifeCycle(graph, {"a": 0.70, "q": 0.66, "m": 2.93})
declining = stable.with_parameters(a=0.66, q=0.62)
ax = lc.draw(graph, title="Fig. 2: house sparrow, counted after breeding").plot()
key = "$q$, juvenile survival; $a$, adult survival;\n$m$, fledglings per pair."
ax.annotate(key, (3, -2), xycoords="axes points", va="top")
ax.figure.savefig("klok_graph.png", dpi=200, bbox_inches="tight", pad_inches=0.03)

print(f"1 = {lc.characteristic_equation(graph).rhs} (printed: growth rate = a + q*m/2)")
print(f"With the survival of the decline, the growth rate is {lc.growth_rate(declining):.3f}.")
print(f"It is below 1 only if m < {lc.solve(declining, 'm'):.3f}, and the counts' rate (printed:")
print(f"0.953) needs m = {lc.solve(declining, 'm', growth_rate=0.953):.3f}. So fertility fell too.")
print("\nWhat the two survival rates took from the growth rate")
print(lc.ltre(declining, stable, exact=True).round(4).to_string())
losses = {name: 1 - declining.parameters[name] / stable.parameters[name] for name in "aq"}
print("The paper says that adult survival fell more, but its rounded table gives")
print(f"{losses['a']:.1%} for adults and {losses['q']:.1%} for juveniles.")
print("Its equations 4a-c hold only with the eigenvectors scaled to <v, w> = 1.")

print("\nThe growth rates with the standard errors of Table 5, taking m as exact")
before = lc.growth_rate_estimate(stable, standard_errors={"a": 0.05, "q": 0.06})
after = lc.growth_rate_estimate(declining, standard_errors={"a": 0.04, "q": 0.05})
for name, estimate in {"stable": before, "declining": after}.items():
    print(f"{name}: {estimate.value:.3f}, variance {estimate.variance:.6f}")
print(f"The two against each other: p = {before.p_value(after):.2f}")
print(f"The decline's against the counts' 0.953: p = {after.p_value(0.953):.1g}")

shares = np.linspace(0, 1, 101)
outputs = ["growth_rate", "elasticity:a", "elasticity:q"]
grid = lc.sweep(stable, {"m": [1, 3, 5], "a": shares, "q": shares}, outputs)
grid["gap"] = grid["elasticity:q"] - grid["elasticity:a"]
AXES = {"xlabel": "adult survival $a$", "ylabel": "juvenile survival $q$"}
HEADINGS = {"growth_rate": "growth rate", "gap": "gap in elasticity"}
KEYS = {
    "growth_rate": "Contours: yearly growth rate $\\lambda$.\nAbove the bold line, numbers grow.",
    "gap": "Contours: elasticity to $q$ minus that to $a$.\nAbove the bold line, $q$ matters more.",
}

figure, axes = plt.subplots(3, 2, figsize=(5.8, 8), sharex=True, sharey=True, layout="constrained")
figure.suptitle("Fig. 3: house sparrow, with $m$ fledglings per pair", weight="bold", size=10)
for (m, rows), panels in zip(grid.groupby("m"), axes, strict=True):
    for (z, heading), ax in zip(HEADINGS.items(), panels, strict=True):
        levels = np.arange(1, 14) / 4 if z == "growth_rate" else np.arange(-3, 4) / 4
        lc.plot_sweep(rows, "a", "q", z=z, levels=levels, ax=ax).get_legend().remove()
        ax.set(title=f"{heading}, $m$ = {m}", **AXES)
        ax.label_outer()
for key, ax in zip(KEYS.values(), axes[-1], strict=True):
    ax.annotate(key, (0, -32), xycoords="axes points", va="top")
figure.savefig("klok_contours.png", dpi=200)

# Adult and juvenile survival, from the paper's Tables 4 and 5.
OTHER_STABLE = [(0.40, 0.25), (0.58, 0.53), (0.59, 0.55), (0.60, 0.21)]
RANGE = (0.43, 0.34), (0.65, 0.41)  # The lowest and highest of one more stable population.
OTHER_DECLINING = [(0.52, 0.45), (0.61, 0.30), (0.47, 0.34)]
DUTCH = {
    "Dutch sparrows, stable (95% bars)": (stable, (0.57, 0.81), (0.51, 0.78), "white"),
    "Dutch sparrows, declining (95% bars)": (declining, (0.56, 0.75), (0.50, 0.72), "black"),
}
TITLES = {
    "growth_rate": r"Fig. 4a: lines of $\lambda$ = 1; above, numbers grow",
    "gap": "Fig. 4b: equal elasticities; above, $q$ matters more",
}
figure, axes = plt.subplots(1, 2, figsize=(7, 4), layout="constrained")
for (z, title), ax in zip(TITLES.items(), axes, strict=True):
    lc.plot_sweep(grid, "a", "q", z=z, by="m", ax=ax).get_legend().remove()
    for line, m in zip(ax.lines, (1, 3, 5), strict=True):
        line.set_label(f"{m} fledgling{'s' * (m > 1)} per pair")
    ax.set(title=title, **AXES)
    ax.plot(*np.transpose(OTHER_STABLE), "k*", ms=5, mew=0.5, label="other stable populations")
    ax.fill_between(
        np.transpose(RANGE)[0],
        *np.transpose(RANGE)[1],
        color="0.85",
        linewidth=0,
        zorder=0,
        label="another stable one, given as a range",
    )
    ax.plot(
        *np.transpose(OTHER_DECLINING),
        "ko",
        ms=4,
        mew=0.7,
        mfc="w",
        label="other declining populations",
    )
    for name, (cycle, a_range, q_range, fill) in DUTCH.items():
        a, q = cycle.parameters["a"], cycle.parameters["q"]
        ax.plot(a_range, (q, q), "k", (a, a), q_range, "k", linewidth=0.5)
        ax.plot(a, q, "ks", ms=4, mew=0.7, mfc=fill, label=name)
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
figure.savefig("klok_isoclines.png", dpi=200)

points = pd.DataFrame([*OTHER_STABLE, *RANGE], columns=["a", "q"]).assign(m=3)
growth = lc.evaluate(stable, points)["growth_rate"].to_numpy()
print(
    f"\nWith m = 3, {(growth[:-2] < 1).sum()} of the other stable populations lie under the line."
)
print(f"The paper's third is the range, which spans {growth[-2]:.3f} to {growth[-1]:.3f}.")
print("\nFigures 2 to 4 are saved as klok_*.png.")
