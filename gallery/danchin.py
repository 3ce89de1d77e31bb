"""Six seabirds, and the bias of a growth rate that ignores how long recruitment takes.

Danchin, González-Dávila & Lebreton (1994), "Estimating bird fitness correctly by using demographic
models": Table 2.1 and Figures 2.1 and 2.3, as numbered in González-Dávila's thesis. The birds'
rates are published; the life histories that make the curves are illustrative.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd

import lcgraph as lc

plt.rcParams.update({"font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 8})
plt.rc("axes", titlesize=9, titleweight="bold", titlelocation="left")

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
    # The factor k scales all survival after the first year.
    px = [survival[0], *(f"k * {later}" for later in survival[1:])]
    table = {"age": range(len(survival)), "px": px, "mx": births}
    rates = {"f": young, "k": 1}
    cycle = lc.from_life_table(table, census="pre", open_ended=True, parameters=rates)
    adults, elasticities = survival[-1], lc.parameter_sensitivity(cycle)["elasticity"]
    rows[bird] = {
        "growth rate": lc.growth_rate(cycle),
        "(printed)": growth,
        "ad hoc": adults + (1 - adults) * lc.net_reproductive_rate(cycle),
        "(printed ad hoc)": ad_hoc,
        "needed f": lc.solve(cycle, "f", growth_rate=ad_hoc),
        "(printed f)": needed,
        "generation": lc.generation_time_stable(cycle),
        "elasticity to f": elasticities["f"],
        "to survival": elasticities["k"],
    }
birds = pd.DataFrame(rows).T
print("Table 2.1")
print(birds.round(3).to_string())
print("The ad hoc rates of the herring and black-headed gulls are not reproduced: the paper gives")
print("no rule for gradual recruitment.")
print("Needed fecundities that differ from the printed ones, at their two decimals:")
for bird, row in birds[birds["needed f"].round(2) != birds["(printed f)"]].iterrows():
    print(f"  {bird}: {row['needed f']:.2f}, printed as {row['(printed f)']:.2f}")

graph = nx.MultiDiGraph()
graph.add_edge("breeder", "breeder", survival="s")
graph.add_edge("breeder", "breeder", fertility="rho", duration="alpha")
print(f"\nWith constant adult rates, 1 = {lc.characteristic_equation(graph).rhs}.")
print("The ad hoc rate, s + rho, takes alpha to be 1.")

figure, (left, right) = plt.subplots(1, 2, figsize=(7, 3.6), layout="constrained")
grid = lc.sweep(graph, {"s": [0.85], "alpha": [1, 2, 4, 7], "rho": np.linspace(0, 0.9, 200)})
grid["bias"] = grid["s"] + grid["rho"] - grid["growth_rate"]
grid["age"] = [f"first breeding at {alpha}" for alpha in grid["alpha"]]
lc.plot_sweep(grid, "growth_rate", z="bias", by="age", ax=left)
left.set(title="Fig. 2.1: bias of the ad hoc growth rate", xlim=(0.85, 1.15), ylim=(-0.04, 0.17))
left.set(xlabel=r"true growth rate $\lambda$, per year", ylabel=r"ad hoc rate $-$ $\lambda$")
note = (
    "The ad hoc rate is adult survival\nplus recruits per adult, whatever\n"
    "their age. The curves have an\nadult survival of 0.85."
)
left.text(0.04, 0.97, note, va="top", transform=left.transAxes)

# Steady populations that breed at 1, from short-lived to long-lived.
survival = 1 - np.geomspace(1, 0.05, 80)
histories = pd.DataFrame({"s": survival, "rho": 1 - survival, "alpha": 1})
RATES = {"elasticity:rho": "to fecundity", "elasticity:s": "to survival after the first year"}
found = lc.evaluate(graph, histories, ["generation_time_stable", *RATES]).rename(columns=RATES)
curves = found.melt("generation_time_stable", list(RATES.values()), "rate", "elasticity")
lc.plot_sweep(curves, "generation_time_stable", z="elasticity", by="rate", ax=right)
right.set(title="Fig. 2.3: survival matters more to the long-lived", xticks=[2, 5, 10, 15, 20])
right.set(xlabel="generation time, years", ylabel=r"elasticity of $\lambda$")

dots = []
for (_, bird), marker in zip(birds.iterrows(), "os^vDP", strict=True):
    looks = {"marker": marker, "color": "k", "mfc": "white", "mew": 0.7, "ms": 4.5, "ls": ""}
    left.plot(bird["growth rate"], bird["ad hoc"] - bird["growth rate"], **looks)
    dots += right.plot([bird["generation"]] * 2, bird[["elasticity to f", "to survival"]], **looks)
figure.legend(
    dots, birds.index, loc="outside lower center", ncols=6, frameon=False, handletextpad=0.1
)
figure.savefig("danchin_bias.png", dpi=200)
print("\nFigures 2.1 and 2.3 are saved as danchin_bias.png.")
