"""Songbirds: the time of the census, senescence, and which rate matters most.

Noon & Sauer (1992), "Population models for passerine birds: structure, parameterization, and
analysis": Tables 2 and 3, equations 10 to 14, Figures 4 and 5, and the test of a growth rate. The
vireo's and the thrush's rates are published; the first life table and the errors are illustrative.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import lcgraph as lc

plt.rcParams.update({"font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 8})
plt.rc("axes", titlesize=9, titleweight="bold", titlelocation="left")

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
    "red-eyed vireo": {"p": 0.575, "p0": 0.281, "m": 1.52},
    "wood thrush": {"p": 0.422, "p0": 0.324, "m": 1.79},
}
MODELS = {"no last age": ageless, "last breeding at 5": senescent}
# p0 and m enter only as their product, so their curves coincide.
CURVES = {"adult survival": "p", "first-year survival, or fecundity (the same curve)": "p0"}
multipliers = np.linspace(0, 1, 81) ** 3  # Close together near 0, where the curves are steep.
figure, axes = plt.subplots(2, 2, figsize=(7, 5), sharex=True, sharey=True, layout="constrained")
rows = {}
for number, (bird, rates), panels in zip((4, 5), BIRDS.items(), axes, strict=True):
    for letter, (ending, model), ax in zip("ab", MODELS.items(), panels, strict=True):
        cycle, name = model(rates), f"{bird}, {ending}"
        curves = {
            rate: lc.sweep(cycle, {key: multipliers * rates[key]}).assign(multiplier=multipliers)
            for rate, key in CURVES.items()
        }
        table = pd.concat(curves, names=["rate"]).reset_index()
        lc.plot_sweep(table, "multiplier", by="rate", ax=ax).get_legend().remove()
        ax.set(
            title=f"Fig. {number}{letter}: {name}", xlabel="one rate, as a share of its estimate"
        )
        ax.label_outer()
        rows[name] = {
            "growth rate": lc.growth_rate(cycle),
            "(printed)": 1.0 if model is ageless else None,
            "p halved": lc.growth_rate(cycle.with_parameters(p=rates["p"] / 2)),
            "m halved": lc.growth_rate(cycle.with_parameters(m=rates["m"] / 2)),
            "steady p0": lc.solve(cycle, "p0"),
            "(printed p0)": rates["p0"] if model is ageless else None,
        }
labels = [*CURVES, r"steady population, $\lambda$ = 1"]
figure.legend(ax.lines, labels, loc="outside lower center", ncols=3, frameon=False)
figure.savefig("noon_sauer_curves.png", dpi=200)
print("\nTable 3, and Figures 4 and 5")
print(pd.DataFrame(rows).T.round(4).to_string(na_rep=""))

print("\nFecundity from the nests. The printed p0 fit these values, and not the printed m.")
NESTS = {
    "red-eyed vireo": {"clutch": 4, "broods": 2, "daily": 0.96029, "days": 13 + 11},
    "wood thrush": {"clutch": 4, "broods": 2, "daily": 0.96686, "days": 12 + 12},
}
for bird, nests in NESTS.items():
    cycle = ageless(BIRDS[bird] | nests | {"m": "clutch * broods / 2 * daily^days"})
    fecundity = lc.parameter_sensitivity(cycle).loc["m", "value"]
    print(
        f"{bird}: m = {fecundity:.3f} (printed: {BIRDS[bird]['m']}), "
        f"steady p0 = {lc.solve(cycle, 'p0'):.3f} (printed: {BIRDS[bird]['p0']})"
    )

print("\nIs the population declining? (Illustrative: survival of 100 birds, and m within 0.1)")
for bird, rates in BIRDS.items():
    cycle = ageless(rates)
    covariance = lc.sampling_covariance(cycle, {"p0": 100, "p": 100})
    estimate = lc.growth_rate_estimate(cycle, covariance=covariance, standard_errors={"m": 0.1})
    low, high = estimate.interval()
    print(
        f"{bird}: variance {estimate.variance:.6f}, 95% interval {low:.3f} to {high:.3f}, "
        f"one-sided p = {estimate.p_value(1, alternative='less'):.2f}"
    )
print("Misprint: the paper's binomial variance lacks its division by the sample size.")
print("\nThe curves are saved as noon_sauer_curves.png.")
