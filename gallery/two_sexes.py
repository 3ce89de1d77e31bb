"""A shorebird whose females die sooner than its males.

Each pair has a brood, and the number of pairs is the harmonic mean of the adults of each sex. The
model is frequency dependent, so its elasticities include the feedback through the sex ratio; each
stands beside a finite difference of a long projection. The rates are illustrative.
"""

import matplotlib.pyplot as plt
import networkx as nx
import pandas as pd

import lcgraph as lc

plt.rcParams.update({"font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 8})

graph = nx.DiGraph()
for sex, share in {"female": "(1 - sons)", "male": "sons"}.items():
    graph.add_nodes_from([f"young {sex}", f"adult {sex}"], cluster=sex)
    graph.add_edge(f"young {sex}", f"adult {sex}", survival=f"s_{sex}")
    graph.add_edge(f"adult {sex}", f"adult {sex}", survival=f"P_{sex}")
    graph.add_edge("adult female", f"young {sex}", fertility=f"{share} * k * mated", via=[])
rates = {"s_female": 0.22, "s_male": 0.28, "P_female": 0.66, "P_male": 0.72, "sons": 0.5, "k": 3}
mated = "2 * count('adult male') / count('adult female', 'adult male')"
shorebird = lc.LifeCycle(graph, rates | {"mated": mated})
lc.draw(shorebird, weight="elasticity", title="Two sexes").save("two_sexes_graph.png", dpi=200)


def projected_growth(cycle):
    totals = lc.project(cycle, [1, 1, 1, 1], 200).sum(axis=1)
    return totals[200] / totals[199]


def difference(name, step=1e-6):
    changed = shorebird.with_parameters({name: rates[name] * (1 + step)})
    return (projected_growth(changed) / projected_growth(shorebird) - 1) / step


stable = lc.stable_distribution(shorebird)
print(f"Growth rate: {lc.growth_rate(shorebird):.6f}; projected: {projected_growth(shorebird):.6f}")
males = stable["adult male"] / (stable["adult male"] + stable["adult female"])
print(f"Males among adults: {males:.1%}\n")
columns = {
    "elasticity": lc.parameter_sensitivity(shorebird)["elasticity"],
    "by differences": {name: difference(name) for name in rates},
    "without feedback": lc.parameter_sensitivity(lc.at_counts(shorebird, stable))["elasticity"],
}
print(pd.DataFrame(columns).loc[list(rates)].round(3))

# A model of females alone holds the share that is mated at its stable value.
start = {"adult female": 6, "adult male": 6}
models = {"two sexes": shorebird, "mates never lack": shorebird.with_parameters(mated=2 * males)}
runs = {
    name: lc.simulate(cycle, start, 40, runs=2000, demographic=True, counted="female", seed=1)
    for name, cycle in models.items()
}
print(
    f"\nSix released pairs:\n{lc.viability(runs)[['extinction_risk', 'standard_error']].round(3)}"
)
figure, ax = plt.subplots(figsize=(4.6, 2.9), layout="constrained")
lc.plot_risk(runs, ax=ax).set_xlabel("year")
figure.savefig("two_sexes_risk.png", dpi=200)
print("\nThe pictures are saved as two_sexes_graph.png and two_sexes_risk.png.")
