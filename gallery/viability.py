"""A population viability analysis: which plan keeps a declining owl?

The mean rates are those of the northern spotted owl in McDonald & Caswell (1993), after Lande
(1988). The 40 females, the yearly variation, the fires, the sample size and the effects of the
plans are illustrative. viability.toml holds the same analysis for ``lcgraph simulate``.
"""

import math

import matplotlib.pyplot as plt
from scipy import stats

import lcgraph as lc

owl = lc.LifeCycle(lc.example("spotted_owl"), {"released": 0})
print(f"The owl declines by {1 - lc.growth_rate(owl):.1%} a year.\n")

weather = lc.Environment(
    beta={"s0": 0.04, "s1": 0.08, "Pa": 0.02},
    lognormal={"m": 0.1},
    correlation={("s0", "s1"): 0.6, ("s0", "Pa"): 0.4, ("s1", "Pa"): 0.6},
    catastrophes=[(0.02, {"m": 0, "Pa": "Pa * 0.8"})],
)
THRESHOLD = 5


def simulated(cycle, plan=None):
    return lc.simulate(
        cycle,
        {"adult": 40},
        50,
        runs=4000,
        changes=plan,
        environment=weather,
        uncertainty={"Pa": stats.beta(471, 29)},  # As if from 500 owl-years.
        add={"young": "released * s0"},  # Released as fledglings, and counted a year later.
        ceiling=100,
        counted="adult",
        demographic=True,
        seed=1,
    )


plans = {
    "as now": {},
    "twice the fledglings": {"m": "m * 2"},
    "half the adult deaths": {"Pa": "1 - (1 - Pa) / 2"},
    "five releases a year": {"released": 5},
}
runs = {name: simulated(owl, plan) for name, plan in plans.items()}
print(f"The chance of {THRESHOLD} adult females or fewer within 50 years:")
print(lc.viability(runs, THRESHOLD).round(3).to_string())

figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3.4), layout="constrained")
lc.plot_risk(runs, THRESHOLD, ax=left)
lc.plot_risk(runs, THRESHOLD, by="threshold", ax=right)
right.get_legend().remove()
left.set_xlabel("year")
right.set_xlabel("threshold (adult females)")
figure.savefig("viability_risk.png", dpi=200)


def risk(cycle):
    return simulated(cycle).extinction_risk(THRESHOLD).iloc[-1]


least = lc.solve(owl, "released", output=risk, target=0.05, bounds=(0, 16), tolerance=0.1)
print(f"\nReleasing {math.ceil(least)} female fledglings a year brings the risk under 5%:")
for released in (math.ceil(least) - 1, math.ceil(least)):
    print(f"  {released} give a risk of {risk(owl.with_parameters(released=released)):.1%}")
print("The figure is saved as viability_risk.png.")
