"""The Florida scrub jay, which helps at its parents' nest before it breeds.

McDonald & Caswell (1993), "Matrix methods for avian demography": Tables III to V and Figures 10
to 12. All rates are the published ones.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd

import lcgraph as lc

plt.rcParams.update({"font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 8})

graph = nx.DiGraph(name="Florida scrub jay")
graph.add_node("first_year", label="first year")
graph.add_node("helper_2", label="helper, year 2")
graph.add_node("helper_3", label="helper, older")
graph.add_node("novice_2", label="novice, year 2")
graph.add_node("novice_3", label="novice, older")
graph.add_node("experienced")

graph.add_edge("first_year", "helper_2", survival="P1 * (1 - B1) * (1 - B2)")
graph.add_edge("helper_2", "helper_3", survival="P2 * (1 - B3)")
graph.add_edge("helper_3", "helper_3", survival="P3 * (1 - B4)")

graph.add_edge("first_year", "novice_2", survival="P1 * (1 - B1) * B2", group="advancement")
graph.add_edge("first_year", "experienced", survival="P1 * B1", group="advancement")
graph.add_edge("helper_2", "novice_3", survival="P2 * B3", group="advancement")
graph.add_edge("helper_3", "novice_3", survival="P3 * B4", group="advancement")
graph.add_edge("novice_2", "experienced", survival="P2", group="advancement")
graph.add_edge("novice_3", "experienced", survival="P3", group="advancement")
graph.add_edge("experienced", "experienced", survival="P_E", group="experienced survival")

graph.add_edge("first_year", "first_year", fertility="P1 * B1 * m_N")
graph.add_edge("novice_2", "first_year", fertility="P2 * m_N")
graph.add_edge("novice_3", "first_year", fertility="P3 * m_N")
graph.add_edge("experienced", "first_year", fertility="P_E * m_E", group="experienced fertility")

survival = {"P1": 0.339, "P2": 0.64, "P3": 0.74, "P_E": 0.82}
first_breeding = {"B1": 0.04, "B2": 0.521, "B3": 0.796, "B4": 0.894}
jay = lc.LifeCycle(graph, survival | first_breeding | {"m_N": 0.786, "m_E": 1.0})

print("Table III, the matrix")
print(lc.matrix(jay).round(3).to_string())
print(f"\nGrowth rate: {lc.growth_rate(jay):.10f} (printed: 1.00)")
print(
    "Misprints: the paper's first row is 0.08, 0, 0, 0.372, 0.431, 0.82. Its first entry has lost"
    "\na zero, and it takes novice fertility as 0.582, which would give a growth rate of "
    f"{lc.growth_rate(jay.with_parameters(m_N=0.582)):.4f}."
)

loops = lc.loops(jay)
print(f"\nThe {len(loops)} loops")
print(loops[["stages", "duration", "transmission", "total_elasticity"]].round(4).to_string())
terms = lc.characteristic_equation(jay).rhs.args
print("\nThe characteristic equation, with products of the loops that share no stage")
print("1 = " + "\n  + ".join(map(str, terms)).replace("+ -", "- "))

ages = lc.age_in_stage(jay)
by_stage = {
    "share": lc.stable_distribution(jay),
    "(printed share)": [0.403, 0.063, 0.009, 0.068, 0.038, 0.420],
    "value": lc.reproductive_value(jay),
    "(printed value)": [1, 2.33, 2.77, 3.56, 3.88, 4.47],
    "age": ages["mean"],
    "(printed age)": [0, 1, 2.08, 1, 2.16, 6.19],
    "sd": ages["sd"],
    "(printed sd)": [0, 0, 0.3, 0, 0.4, 4.38],
}
print("\nTable IV: stable shares, reproductive values and ages")
print(pd.DataFrame(by_stage).round(3).to_string())
print("Misprint: the value of novice_2.")

# The paper's birds die at 14 without breeding again, so 13 is the last age that counts.
forms = {
    "with a self-loop": (jay, 1.00, 6.5, [0.15, 0.66, 1.38], [0.12, 0.54, 0.26]),
    "truncated": (lc.truncate(jay, 13), 0.99, 6.0, [0.17, 0.57, 1.58], [0.14, 0.47, 0.29]),
}
groups = ["experienced fertility", "experienced survival", "advancement"]
for name, (cycle, growth, generation, sensitivities, elasticities) in forms.items():
    table = lc.arc_sensitivity(cycle, by="group").loc[groups, ["sensitivity", "elasticity"]]
    table.insert(1, "(printed sensitivity)", sensitivities)
    table["(printed elasticity)"] = elasticities
    print(f"\nTable V, {name}")
    print(f"growth rate {lc.growth_rate(cycle):.4f} (printed: {growth:.2f})")
    print(f"generation time {lc.generation_time_stable(cycle):.3f} (printed: {generation})")
    print(table.round(3).to_string())
print('The paper defines "advancement" loosely; these are the arcs that fit best.')

# Follow the newborns of the stable population, and stop each sum at some age.
U, F = (lc.matrix(jay, kind).to_numpy() for kind in ("survival", "fertility"))
growth, age = lc.growth_rate(jay), np.arange(200)
alive = np.array([np.linalg.matrix_power(U / growth, years)[:, 0] for years in age])
births = alive @ F[0] / growth
cut = {}
for last in (18, 20, 24, age[-1]):
    kept = age <= last
    mean = np.average(age[kept], weights=alive[kept, -1])
    cut["no cut" if kept.all() else f"to age {last}"] = {
        "age of experienced": mean,
        "sd": np.sqrt(np.average((age[kept] - mean) ** 2, weights=alive[kept, -1])),
        "generation time": ((age + 1) * births)[kept].sum(),
    }
cut["(printed)"] = {"age of experienced": 6.19, "sd": 4.38, "generation time": 6.5}
print("\nThe printed ages and generation time fit sums cut near age 20, if not at any one age")
print(pd.DataFrame(cut).T.round(2).to_string())

ax = lc.draw(jay, title="Florida scrub jay: the rate of each arc").plot()
key = (
    "$P$, survival ($P_E$, of experienced breeders); $B_i$, chance of first breeding at age $i$;\n"
    "$m_N$ and $m_E$, daughters of a novice and of an experienced breeder."
)
ax.annotate(key, (3, -2), xycoords="axes points", va="top")
ax.figure.savefig("scrub_jay_formulas.png", dpi=200, bbox_inches="tight", pad_inches=0.03)
figures = {
    "sensitivities": lc.draw(
        jay,
        weight="sensitivity",
        absent_arcs=[("novice_2", "novice_3")],
        title="Florida scrub jay: sensitivity of the growth rate to each arc",
    ),
    "elasticities": lc.draw(
        jay,
        weight="elasticity",
        title="Florida scrub jay: elasticity of the growth rate to each arc",
    ),
}
for name, figure in figures.items():
    figure.save(f"scrub_jay_{name}.png", dpi=200)
    figure.save(f"scrub_jay_{name}.pdf")
print("\nFigures 10 to 12 are saved as scrub_jay_*.png, and the last two as PDF too.")
