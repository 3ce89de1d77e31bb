"""The method: equations, matrices and graphs, and what can be read off them.

McDonald & Caswell (1993), "Matrix methods for avian demography": Figures 1 to 9 and section 6.5.
The graphs are the published ones. Rates are illustrative except the owl's, which are those usually
quoted from Lande (1988). The jay and the albatross have scripts of their own.
"""

import matplotlib.pyplot as plt
import networkx as nx
import pandas as pd

import lcgraph as lc


def save_panels(name, panels):
    """Drawings one under another, each at its true size."""
    width, heights = max(panel.size[0] for panel in panels), [panel.size[1] for panel in panels]
    gap = 10
    height = sum(heights) + gap * (len(panels) - 1)
    figure, top = plt.figure(figsize=(width / 72, height / 72)), 1
    for panel in panels:
        across, down = panel.size[0] / width, panel.size[1] / height
        panel.plot(figure.add_axes((0, top - down, across, down)))
        top -= down + gap / height
    figure.savefig(name, dpi=200)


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
save_panels("method_censuses.png", panels)

print("\nFigure 4: the snail kite. The paper finds adult survival, Pa, the most important.")
kite = lc.example("snail_kite")
print(lc.parameter_sensitivity(kite).round(3).to_string())

print("\nFigures 5 and 7: reduced graphs")
graph = nx.DiGraph()
graph.add_edge("young", "adult", survival="P_j^(alpha - 2) * P_f", duration="alpha - 1")
graph.add_edge("adult", "adult", survival="P_a")
graph.add_edge("adult", "young", fertility="l1 * m")
print(f"5a: 1 = {lc.characteristic_equation(graph).rhs}")
two_nodes = lc.draw(graph, label="transmission", title="Fig. 5a: before breeding")

graph = nx.DiGraph()
graph.add_edge("young", "first breeder", survival="l1 * P_j^(alpha - 2)", duration="alpha - 1")
graph.add_edge("first breeder", "adult", survival="P_f")
graph.add_edge("adult", "adult", survival="P_a")
graph.add_edge("first breeder", "young", fertility="P_f * m")
graph.add_edge("adult", "young", fertility="P_a * m")
print(f"5b: 1 = {lc.characteristic_equation(graph).rhs}")
three_nodes = lc.draw(graph, label="transmission", title="Fig. 5b: after breeding")

graph = nx.MultiDiGraph()
graph.add_edge("adult", "adult", survival="P")
graph.add_edge("adult", "adult", fertility=["F", "P", "P", "P"])
print(f"7:  1 = {lc.characteristic_equation(graph).rhs}")
print("Misprint: the paper's equations 21 and 22 differ by one power of P.")
panels = [
    lc.draw(kite, weight="sensitivity", title="Fig. 4: snail kite"),
    two_nodes,
    three_nodes,
    lc.draw(graph, label="transmission", title="Fig. 7a: two loops"),
    lc.draw(lc.expand(graph), title="Fig. 7b: the same in single steps"),
]
save_panels("method_reduced.png", panels)

print("\nFigure 6: the stable distribution and reproductive values, read along paths")
print("w:", lc.stable_distribution_formula(leslie))
print("v:", lc.reproductive_value_formula(leslie))
print("Misprint: the paper's equation 20 repeats P2.")
transformed = lc.z_transform(leslie)
panels = [
    lc.draw(lc.absorb_self_loops(transformed), title="Fig. 6a: transformed, self-loop absorbed"),
    lc.draw(lc.absorb_self_loops(transformed.reverse()), title="Fig. 6b: transposed first"),
]
save_panels("method_transformed.png", panels)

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
lc.draw(condor, label="transmission").save("method_condor.png", dpi=200)

print("\nSection 6.5: the spotted owl, with immortal adults and without")
owl = lc.example("spotted_owl")
measures = ["growth_rate", "generation_time_stable", "generation_time_cohort"]
columns = {
    "self-loop": lc.summary(owl)[measures],
    "(printed)": [0.961, 55, 20],
    "83 age classes": lc.summary(lc.truncate(owl, 82))[measures],
    "(printed, truncated)": [0.955, 35, None],
}
print(pd.DataFrame(columns).round(3).to_string(na_rep=""))
print("The printed 55 and 20 are not reproduced; breeding a year later gives 53.2 and 19.2.")
print("\nThe graphs are saved as method_*.png.")
