"""A marsh that is a source, and farmland that is a sink.

Some of the young leave each site for the other. The viability analysis has weather that is
correlated between the sites, and a ceiling at each. The rates are illustrative. The growth rate
stands beside that of dispersal times demography, as plain matrices.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from scipy.linalg import block_diag

import lcgraph as lc

plt.rcParams.update({"font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 8})

graph = nx.DiGraph(parameters={"s": 0.4, "P": 0.7})
graph.add_edge("young", "adult", survival="s")
graph.add_edge("adult", "adult", survival="P")
graph.add_edge("adult", "young", fertility="P * m", via="adult")
sites = {"marsh": lc.LifeCycle(graph, {"m": 1.55}), "farm": lc.LifeCycle(graph, {"m": 0.7})}
moves = {("marsh", "farm"): {"young": "out"}, ("farm", "marsh"): {"young": "back"}}
wader = lc.combine(sites, moves, shared="s").with_parameters(out=0.35, back=0.15)
diagram = lc.draw(wader, weight="elasticity", title="A source and a sink")
diagram.save("two_sites_graph.png", dpi=200)

for site, cycle in sites.items():
    print(f"Growth rate of the {site} alone: {lc.growth_rate(cycle):.3f}")
dispersal = np.eye(4)
dispersal[::2, ::2] = [[0.65, 0.15], [0.35, 0.85]]
product = dispersal @ block_diag(*map(lc.matrix, sites.values()))
print(f"Together: {lc.growth_rate(wader):.6f}")
print(f"From the product of the matrices: {np.linalg.eigvals(product).real.max():.6f}")
print(f"The sink drains the source once {lc.solve(wader, 'out'):.1%} of its young leave.")

weather = lc.Environment(
    lognormal={"m_marsh": 0.6, "m_farm": 0.3}, correlation={("m_marsh", "m_farm"): 0.7}
)
ceilings = {"marsh": 80, "farm": 200}
plans = {
    "no action": ({}, ceilings),
    "marsh twice as large": ({}, ceilings | {"marsh": 160}),
    "later mowing on the farm": ({"m_farm": "m_farm * 1.4"}, ceilings),
}
start = {"young@marsh": 25, "adult@marsh": 30, "young@farm": 20, "adult@farm": 25}
options = {"environment": weather, "demographic": True, "runs": 2000, "seed": 1}
runs = {
    name: lc.simulate(wader, start, 80, changes=changes, ceiling=ceiling, **options)
    for name, (changes, ceiling) in plans.items()
}
table = lc.viability(runs, threshold=10)
print(f"\n{table[['extinction_risk', 'standard_error', 'median_final']].round(3)}")
figure, ax = plt.subplots(figsize=(4.6, 2.9), layout="constrained")
lc.plot_risk(runs, threshold=10, ax=ax).set_xlabel("year")
figure.savefig("two_sites_risk.png", dpi=200)
print("\nThe pictures are saved as two_sites_graph.png and two_sites_risk.png.")
