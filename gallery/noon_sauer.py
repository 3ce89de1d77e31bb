"""Songbirds: the time of the census, senescence, and which rate matters most.

Noon & Sauer (1992), "Population models for passerine birds: structure, parameterization, and
analysis": Tables 2 and 3, equations 10 to 14, and Figures 4 and 5. The vireo's and the thrush's
rates are published; those of the first life table are illustrative.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import lcgraph as lc

print("Table 2: one life table at three times of the year (illustrative rates)")
table = {"age": range(4), "px": ["p0", "p1", "p2", 0], "mx": [0, "m1", "m2", "m3"]}
rates = {"p0": 0.35, "p1": 0.6, "p2": 0.55, "m1": 1.4, "m2": 1.8, "m3": 2.0}
for census in ("pre", "post", 0.25):
    cycle = lc.from_life_table(table, census=census, parameters=rates)
    print(f"census {census}: growth rate {lc.growth_rate(cycle):.6f}")
    print(f"  {lc.symbolic_matrix(cycle).tolist()}")
print("Misprint: for a census between seasons, the paper writes k - 1 for 1 - k.")


def songbird(survival, births, *, senescent=False, rates=None):
    """Counted after breeding. The last age repeats for ever, or else ends life."""
    table = {"age": range(len(births)), "px": survival, "mx": births}
    return lc.from_life_table(table, census="post", open_ended=not senescent, parameters=rates)


def ageless(rates=None):
    return songbird(["p0", "p"], [0, "m"], rates=rates)


def senescent(rates=None):
    return songbird(["p0", *"pppp", 0], [0, *"mmmmm"], senescent=True, rates=rates)


print("\nCharacteristic equations, multiplied out")
life_cycles = {
    "10, breeding at 1": ageless(),
    "11, breeding at 2": songbird(["p0", "p1", "p"], [0, 0, "m"]),
    "12, novices": songbird(["p0", "p", "p"], [0, "m1", "m"]),
    "14, last breeding at 5": senescent(),
}
for name, cycle in life_cycles.items():
    print(f"{name}: 1 = {lc.characteristic_equation(cycle).rhs.expand()}")
print("Misprint: the paper's equation 15, for novices with senescence, has w - 1 for w - 2.")

BIRDS = {
    "vireo": {"p": 0.575, "p0": 0.281, "m": 1.52},
    "thrush": {"p": 0.422, "p0": 0.324, "m": 1.79},
}
multipliers = np.linspace(0, 1, 51)
figure, axes = plt.subplots(2, 2, figsize=(7, 5), sharex=True, sharey=True, layout="constrained")
rows = {}
for (bird, rates), panels in zip(BIRDS.items(), axes, strict=True):
    for model, ax in zip((ageless, senescent), panels, strict=True):
        cycle, name = model(rates), f"{bird}, {model.__name__}"
        # p0 and m enter only as their product, so their curves coincide.
        curves = {
            rate: lc.sweep(cycle, {key: multipliers * rates[key]}).assign(multiplier=multipliers)
            for rate, key in {"p": "p", "p0 or m": "p0"}.items()
        }
        lc.plot_sweep(
            pd.concat(curves, names=["rate"]).reset_index(), "multiplier", by="rate", ax=ax
        )
        ax.set_title(name, fontsize=9, family="STIXGeneral")
        ax.label_outer()
        rows[name] = {
            "growth rate": lc.growth_rate(cycle),
            "(printed)": 1.0 if model is ageless else None,
            "p halved": curves["p"]["growth_rate"][25],
            "m halved": curves["p0 or m"]["growth_rate"][25],
            "steady p0": lc.solve(cycle, "p0"),
            "(printed p0)": rates["p0"] if model is ageless else None,
        }
print("\nTable 3, and Figures 4 and 5")
print(pd.DataFrame(rows).T.round(4).to_string(na_rep=""))
print("Misprint: the printed p0 fit m = 1.513 and 1.782, so the growth rates are 1.002, not 1.")
figure.savefig("noon_sauer_curves.png", dpi=200)
print("\nThe curves are saved as noon_sauer_curves.png.")
