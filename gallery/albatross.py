"""The wandering albatross, which matures late and skips years between attempts.

McDonald & Caswell (1993), "Matrix methods for avian demography": Figure 8 and equations 23 and 24.
The graphs are wired from the equations, so the full one is an equivalent of Figure 8 and no copy:
that has four stages for successful breeders and 22 in all, where the equations need three and 21.
The paper prints no rates, so all of these are illustrative.
"""

import matplotlib.pyplot as plt
import networkx as nx

import lcgraph as lc

plt.rcParams.update({"font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 8})

SUCCESS = 0.64
AFTER_FAILURE = {1: 0.68, 2: 0.18, 3: 0.04}  # The chance of next breeding that many years later.
AFTER_SUCCESS = {2: 0.70, 3: 0.11, 4: 0.04}
RECRUITMENT = dict(enumerate([0.03, 0.06, 0.07, 0.06, 0.04, 0.02, 0.015, 0.005], start=8))

rates = {"b": SUCCESS}
for letter, chances in {"f": AFTER_FAILURE, "s": AFTER_SUCCESS, "r": RECRUITMENT}.items():
    rates |= {f"{letter}{years}": chance for years, chance in chances.items()}

# Reduced: one stage, and a loop for each way back to it.
graph = nx.MultiDiGraph(name="Wandering albatross")
graph.add_edge("breeder", "breeder", survival="(1 - b) * f1")
graph.add_edge("breeder", "breeder", survival="(1 - b) * f2 + b * s2", duration=2)
graph.add_edge("breeder", "breeder", survival="(1 - b) * f3 + b * s3", duration=3)
graph.add_edge("breeder", "breeder", survival="b * s4", duration=4)
for age in RECRUITMENT:
    graph.add_edge("breeder", "breeder", fertility=f"b * r{age} / 2", duration=age + 1)
reduced = lc.LifeCycle(graph, rates)


def add_chain(graph, name, entry, returns):
    """A stage for each year away. `returns` has the chance of coming back after each."""

    def still_away(year):
        return "(" + " + ".join(chance for k, chance in returns.items() if k >= year) + ")"

    ((kind, rate),) = entry.items()
    graph.add_edge("breeder", f"{name} 1", **{kind: f"{rate} * {still_away(1)}"})
    for year in range(1, max(returns) + 1):
        if year in returns:
            back = f"{returns[year]} / {still_away(year)}"
            graph.add_edge(f"{name} {year}", "breeder", survival=back)
        if year < max(returns):
            onward = f"{still_away(year + 1)} / {still_away(year)}"
            graph.add_edge(f"{name} {year}", f"{name} {year + 1}", survival=onward)


# In full: juveniles and nonbreeders have stages of their own.
graph = nx.DiGraph(name="Wandering albatross, in full")
graph.add_edge("breeder", "breeder", survival="(1 - b) * f1")
add_chain(graph, "juvenile", {"fertility": "b / 2"}, {age: f"r{age}" for age in RECRUITMENT})
add_chain(graph, "successful", {"survival": "b"}, {1: "s2", 2: "s3", 3: "s4"})
add_chain(graph, "failed", {"survival": "(1 - b)"}, {1: "f2", 2: "f3"})
full = lc.LifeCycle(graph, rates)

matrix = lc.matrix(reduced)
print(f"The one stage expands to {len(matrix)} x {len(matrix)}. The rates are illustrative.")
print(matrix.round(3).set_axis(range(len(matrix)), axis="columns").to_string())
print(f"\nGrowth rate: {lc.growth_rate(reduced):.10f} reduced, {lc.growth_rate(full):.10f} in full")
print(f"\n1 = {lc.characteristic_equation(reduced).rhs}")
print("Misprint: the paper's equation 23 has f3(1 - f2) for f3(1 - b).\n")
columns = ["duration", "rate", "transmission", "total_elasticity", "formula"]
print(lc.loops(reduced)[columns].round(4).to_string())

title = "Wandering albatross as one stage: transmissions of its loops"
ax = lc.draw(reduced, label="transmission", title=title).plot()
key = (
    "$b$, breeding success; $r_k$, chance that a chick recruits at age $k$;\n"
    "$f_k$ and $s_k$, chances of next breeding $k$ years after a failure and a success."
)
ax.annotate(key, (3, -2), xycoords="axes points", va="top")
ax.figure.savefig("albatross_transmissions.png", dpi=200, bbox_inches="tight", pad_inches=0.03)
title = "Wandering albatross as one stage (illustrative rates)"
lc.draw(reduced, weight="total_elasticity", title=title).save("albatross_reduced.png", dpi=200)
title = "Wandering albatross, with a stage for each year away (illustrative rates)"
lc.draw(full, weight="elasticity", title=title).save("albatross_full.png", dpi=200)
print("\nThe graphs are saved as albatross_*.png.")
