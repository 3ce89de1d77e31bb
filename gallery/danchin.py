"""Six seabirds, and the bias of a growth rate that ignores how long recruitment takes.

Danchin, González-Dávila & Lebreton (1994), "Estimating bird fitness correctly by using demographic
models": Table 2.1 and Figures 2.1 and 2.3, as numbered in González-Dávila's thesis. The birds'
rates are published; the curves behind them in Figure 2.1 are illustrative.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd

import lcgraph as lc

# Survival and the share that breeds, from age 0; the last of each holds for life. Then the young
# of both sexes for a pair, and the printed growth rate, ad hoc rate and needed fecundity.
BIRDS = {
    "kittiwake": ([0.7, *[0.85] * 4], [0, 0, 0, 0, 1], 1.04, (1.046, 1.074, 1.28)),
    "glaucous-winged gull": ([0.41, *[0.9] * 4], [0, 0, 0, 0, 1], 0.85, (1.020, 1.027, 0.93)),
    "herring gull": (
        [0.71, 0.87, *[0.91] * 6],
        [0, 0, 0, 0.01, 0.14, 0.69, 0.92, 1],
        1.3,
        (1.106, 1.201, 2.72),
    ),
    "black-headed gull": ([0.4, *[0.82] * 5], [0, 0, 0.45, 0.61, 0.55, 1], 1.5, (1.01, 1.069, 2.2)),
    "puffin": ([*[0.83] * 5, 0.96], [0, 0, 0, 0, 0, 0.7], 0.8, (1.051, 1.070, 1.05)),
    "Manx shearwater": ([*[0.76] * 4, 0.9], [0, 0, 0, 0, 1], 0.7, (1.012, 1.017, 0.74)),
}

rows = {}
for bird, (survival, breeding, young, (growth, ad_hoc, needed)) in BIRDS.items():
    births = [f"{share} * f / 2" if share else 0 for share in breeding]
    table = {"age": range(len(survival)), "px": survival, "mx": births}
    cycle = lc.from_life_table(table, census="pre", open_ended=True, parameters={"f": young})
    adults = survival[-1]
    rows[bird] = {
        "growth rate": lc.growth_rate(cycle),
        "(printed)": growth,
        "ad hoc": adults + (1 - adults) * lc.net_reproductive_rate(cycle),
        "(printed ad hoc)": ad_hoc,
        "needed f": lc.solve(cycle, "f", growth_rate=ad_hoc),
        "(printed f)": needed,
        "generation": lc.generation_time_stable(cycle),
        "elasticity to f": lc.parameter_sensitivity(cycle).loc["f", "elasticity"],
    }
birds = pd.DataFrame(rows).T
print("Table 2.1")
print(birds.round(3).to_string())
print("The ad hoc rates of the herring and black-headed gulls are not reproduced: the paper gives")
print("no rule for gradual recruitment.")

graph = nx.MultiDiGraph()
graph.add_edge("breeder", "breeder", survival="s")
graph.add_edge("breeder", "breeder", fertility="rho", duration="alpha")
print(f"\nWith constant adult rates, 1 = {lc.characteristic_equation(graph).rhs}.")
print("The ad hoc rate, s + rho, takes alpha to be 1.")

grid = lc.sweep(graph, {"s": [0.85], "alpha": [1, 2, 4, 7], "rho": np.linspace(0.01, 0.45, 60)})
grid["bias of the ad hoc rate"] = grid["s"] + grid["rho"] - grid["growth_rate"]
figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.9), layout="constrained")
lc.plot_sweep(grid, "growth_rate", z="bias of the ad hoc rate", by="alpha", ax=left)
left.plot(birds["growth rate"], birds["ad hoc"] - birds["growth rate"], "ko", markersize=3)

times = np.linspace(1, 20, 100)
curves = pd.concat(
    pd.DataFrame({"generation time": times, "elasticity": elasticity, "rate": rate})
    for rate, elasticity in {"fecundity": 1 / times, "later survival": 1 - 1 / times}.items()
)
lc.plot_sweep(curves, "generation time", z="elasticity", by="rate", ax=right)
right.plot(birds["generation"], birds["elasticity to f"], "ko", markersize=3)
figure.savefig("danchin_bias.png", dpi=200)
print("\nFigures 2.1 and 2.3 are saved as danchin_bias.png; the dots are the six birds.")
