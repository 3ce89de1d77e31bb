"""The method: equations, matrices and graphs, and what can be read off them.

McDonald & Caswell (1993), "Matrix methods for avian demography": Figures 1 to 9, the
variance of the growth rate, and section 6.5. The graphs are wired from the paper's equations. Rates
are illustrative except the owl's, which are those usually quoted from Lande (1988). The jay and the
albatross have scripts of their own.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
from scipy.stats import norm

import lcgraph as lc

plt.rcParams.update({"font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 8})
plt.rc("axes", titlesize=9, titleweight="bold", titlelocation="left")


def save_panels(name, columns, key):
    """Columns of drawings, each at its true size, over a key to their symbols."""
    gap = 14
    widths = [max(panel.size[0] for panel in column) + gap for column in columns]
    height = max(sum(panel.size[1] + gap for panel in column) for column in columns) - gap
    width = sum(widths) - gap
    figure = plt.figure(figsize=(width / 72, height / 72))
    for number, column in enumerate(columns):
        left, top = sum(widths[:number]) / width, 1
        for panel in column:
            across, down = panel.size[0] / width, panel.size[1] / height
            panel.plot(figure.add_axes((left, top - down, across, down)))
            top -= down + gap / height
    figure.text(3 / width, -6 / height, "\n".join(key), va="top", linespacing=1.4)
    figure.savefig(name, dpi=200, bbox_inches="tight", pad_inches=0.04)


print("Figure 1: three equivalent forms")
equations = """
    n1(t+1) = F1*n1(t) + F2*n2(t) + F3*n3(t)
    n2(t+1) = P1*n1(t)
    n3(t+1) = P2*n2(t)
    n4(t+1) = P3*n3(t)
"""
leslie = lc.from_equations(equations, fertility=["F1", "F2", "F3"])
print(lc.equations(leslie), lc.symbolic_matrix(leslie), sep="\n")

print("\nFigure 3: one life table, and two times for the census")
life_table = {"age": range(4), "lx": [1, "l1", "l2", "l3"], "mx": [0, "m1", "m2", "m3"]}
rates = {"l1": 0.4, "l2": 0.28, "l3": 0.168, "m1": 0.6, "m2": 1.5, "m3": 2.0}
after = lc.from_life_table(life_table, census="post", parameters=rates)
before = lc.from_life_table(life_table, census="pre", parameters=rates)
print(
    f"growth rate {lc.growth_rate(after):.6f} after breeding, {lc.growth_rate(before):.6f} before"
)
panels = [
    lc.draw(leslie, title="Fig. 1: four age classes"),
    lc.draw(after, title="Fig. 3a: counted after breeding"),
    lc.draw(before, title="Fig. 3b: counted before breeding"),
]
key = [
    "$P_i$ and $F_i$, survival and fertility of class $i$. In Fig. 3, stages are ages:",
    "$l_x$, chance of living to age $x$; $m_x$, daughters at age $x$.",
]
save_panels("method_censuses.png", [panels], key)

print("\nFigure 4: the snail kite. The paper finds adult survival, P_a, the most important.")
graph = nx.DiGraph()
graph.add_edge("young", "adult", survival="P_y")
graph.add_edge("adult", "adult", survival="P_a")
graph.add_edge("adult", "young", fertility="F")
kite = lc.LifeCycle(graph, {"P_y": 0.6, "P_a": 0.85, "F": 0.3})
print(lc.parameter_sensitivity(kite).round(3).to_string())

print("\nFigures 5 and 7: reduced graphs")
graph = nx.DiGraph()
graph.add_edge("young", "adult", survival="P_j^(alpha - 2) * P_f", duration="alpha - 1")
graph.add_edge("adult", "adult", survival="P_a")
graph.add_edge("adult", "young", fertility="l1 * m")
print(f"5a: 1 = {lc.characteristic_equation(graph).rhs}")
two_nodes = lc.draw(
    graph, label="transmission", title="Fig. 5a: late maturity, counted before breeding"
)

graph = nx.DiGraph()
graph.add_edge("young", "first breeder", survival="l1 * P_j^(alpha - 2)", duration="alpha - 1")
graph.add_edge("first breeder", "adult", survival="P_f")
graph.add_edge("adult", "adult", survival="P_a")
graph.add_edge("first breeder", "young", fertility="P_f * m")
graph.add_edge("adult", "young", fertility="P_a * m")
print(f"5b: 1 = {lc.characteristic_equation(graph).rhs}")
three_nodes = lc.draw(
    graph, label="transmission", title="Fig. 5b: late maturity, counted after breeding"
)

graph = nx.MultiDiGraph()
graph.add_edge("adult", "adult", survival="P")
graph.add_edge("adult", "adult", fertility=["F", "P", "P", "P"])
print(f"7:  1 = {lc.characteristic_equation(graph).rhs}")
print("The paper's equations 21 and 22 differ by one power of P; this is equation 21.")
left = [
    lc.draw(kite, title="Fig. 4: snail kite, young and adults"),
    two_nodes,
    lc.draw(graph, label="transmission", title="Fig. 7a: first breeding at 4, as two loops"),
]
right = [three_nodes, lc.draw(lc.expand(graph), title="Fig. 7b: the two loops in single steps")]
key = [
    r"In Figs. 5 and 7a, an arc of $k$ years is multiplied by $\lambda^{-k}$. "
    r"$\lambda$, growth rate; $\alpha$, age at first breeding; $F$, fertility; "
    "$m$, daughters a year.",
    "Survival: $l_1$, to age 1; $P_y$, of young; $P_j$, of juveniles; $P_f$, in the year before "
    "first breeding; $P_a$, of adults; $P$, at any age.",
]
save_panels("method_reduced.png", [left, right], key)

print("\nFigure 6: the stable distribution and reproductive values, read along paths")
print("w:", lc.stable_distribution_formula(leslie))
print("v:", lc.reproductive_value_formula(leslie))
print("Misprint: the paper's equation 20 repeats P2.")
transformed = lc.z_transform(leslie)
panels = [
    lc.draw(
        lc.absorb_self_loops(transformed),
        title="Fig. 6a: paths from n1 give the stable distribution",
    ),
    lc.draw(
        lc.absorb_self_loops(transformed.reverse()),
        title="Fig. 6b: reversed, they give reproductive values",
    ),
]
key = [
    r"The graph of Fig. 1, with each arc divided by the growth rate $\lambda$ and the self-loop",
    "absorbed. $P_i$ and $F_i$, survival and fertility of class $i$.",
]
save_panels("method_transformed.png", [panels], key)

print("\nFigure 9: the condor, which skips a year after each success")
graph = nx.DiGraph()
graph.add_edge("young", "adult", survival="beta", duration="alpha - 1")
graph.add_edge("adult", "young", fertility="b * F")
graph.add_edge("adult", "adult", survival="(1 - b) * P")
graph.add_edge("adult", "resting", survival="b * P")
graph.add_edge("resting", "adult", survival="P")
condor = lc.LifeCycle(graph, {"alpha": 5, "beta": 0.5, "b": 0.5, "F": 0.5, "P": 0.93})
print(f"1 = {lc.characteristic_equation(condor).rhs}")
print(f"Adult survival of {lc.solve(condor, 'P'):.4f} would hold the population steady.")
print("Misprint: the paper's F = 0.05 is probably 0.5.")
panel = lc.draw(condor, label="transmission", title="Fig. 9: a condor rests after each success")
key = [
    r"$b$, breeding success; $F$, daughters of a success; $P$, adult survival;",
    r"$\beta$, survival to first breeding, at age $\alpha$; $\lambda$, growth rate.",
]
save_panels("method_condor.png", [[panel]], key)

print("\nSection 6.5: the spotted owl, with immortal adults and without")
owl = lc.example("spotted_owl")
measures = ["growth_rate", "generation_time_stable", "generation_time_cohort"]
columns = {
    "self-loop": lc.summary(owl)[measures],
    "(printed)": [0.961, 55, 20],
    "cut at age 83": lc.summary(lc.truncate(owl, 83))[measures],
    "(printed, truncated)": [0.955, 35, None],
}
print(pd.DataFrame(columns).round(3).to_string(na_rep=""))

graph = nx.DiGraph()
graph.add_edge("young", "adult", survival="s1 * Pa^(alpha - 2)", duration="alpha - 1")
graph.add_edge("adult", "adult", survival="Pa")
graph.add_edge("adult", "young", fertility="s0 * m")
later = lc.sweep(lc.LifeCycle(graph, owl.parameters), {"alpha": [2, 3, 4]}, measures)
print("\nThe printed 55 and 20 come out with first breeding at 4, and adult survival until then")
print(later.round(dict(zip(measures, [3, 1, 1], strict=True))).to_string(index=False))

print("\nThe variance of the owl's growth rate (illustrative sample sizes)")
# Survival is binomial. The paper takes the variance of a clutch as 1.3 times its mean.
covariance = lc.sampling_covariance(owl, {"s0": 179, "s1": 7, "Pa": 69})
errors = {"m": (1.3 * owl.parameters["m"] / 438) ** 0.5}
estimate = lc.growth_rate_estimate(owl, covariance=covariance, standard_errors=errors)
low, high = estimate.interval()
p_value = estimate.p_value(1, alternative="less")
print(f"variance {estimate.variance:.6f}; 95% interval {low:.3f} to {high:.3f}")
print(f"One-sided test against a steady population: p = {p_value:.3f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.2), layout="constrained")
growth = estimate.value + estimate.standard_error * np.linspace(-3.6, 3.6, 200)
density = norm.pdf(growth, estimate.value, estimate.standard_error)
lc.plot_sweep(pd.DataFrame({"growth_rate": growth, "density": density}), "growth_rate", ax=left)
left.fill_between(growth, density, where=growth >= 1, color="#0072B2", alpha=0.3, linewidth=0)
summary = f"$\\lambda$ = {estimate.value:.3f}\n95% interval\n{low:.3f} to {high:.3f}"
left.text(0.04, 0.97, summary, va="top", transform=left.transAxes)
tail = f"one-sided test of $\\lambda$ = 1:\n$p$ = {p_value:.3f} (shaded)"
left.text(1, 0.97, tail, ha="right", va="top", transform=left.transAxes)
left.set(title="Sampling error of the spotted owl's growth rate", ylim=(0, 1.3 * density.max()))
names = {"s0": "first-year survival", "s1": "second-year survival", "Pa": "adult survival"}
shares = (estimate.contributions / estimate.variance).rename(names | {"m": "fecundity"})
lc.plot_sensitivity(shares.rename_axis(None), label="share of the variance of λ", ax=right)
right.set(title="Its sources (illustrative sample sizes)", xticks=np.linspace(0, 1, 6))
figure.savefig("method_variance.png", dpi=200)
print("\nThe figures are saved as method_*.png.")
