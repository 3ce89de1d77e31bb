"""In which season can a migratory songbird best be helped?

A periodic model of the females, with a summer on the breeding grounds, a winter elsewhere, and the
two migrations. The rates are illustrative. The growth rate stands beside that of the plain product
of the four matrices.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import lcgraph as lc

plt.rcParams.update({"font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 8})


def passage(young, adult, *, young_become="young"):
    """A season without breeding, from the survival of each stage."""
    graph = nx.DiGraph(parameters={"s": young, "P": adult})
    graph.add_edge("young", young_become, survival="s")
    graph.add_edge("adult", "adult", survival="P")
    return graph


summer = nx.DiGraph(parameters={"m": 1.5, "P": 0.96})
summer.add_edge("adult", "young", fertility="m")
summer.add_edge("adult", "adult", survival="P")
year = lc.seasonal(
    {
        "summer": summer,
        "autumn": passage(0.52, 0.84),
        "winter": passage(0.75, 0.9),
        "spring": passage(0.68, 0.78, young_become="adult"),
    }
)
lc.draw(year, weight="elasticity", title="A migrant's year").save("seasons_graph.png", dpi=200)

product = np.array([[1.5], [0.96]]) @ np.array([[0.68, 0.78]])
product = product @ np.diag([0.75, 0.9]) @ np.diag([0.52, 0.84])
print(f"Growth rate: {lc.growth_rate(year):.6f}")
print(f"From the product of the matrices: {np.linalg.eigvals(product).real.max():.6f}")
print(f"A census in summer has the matrix {lc.symbolic_matrix(lc.at_season(year, 'summer'))[0]}.")
for season in ("autumn", "winter", "spring"):
    share = lc.stable_distribution(lc.at_season(year, season))["young"]
    print(f"Young at the start of {season}: {share:.1%}")

# Elasticities are alike in every season, but few die in summer, so little can be gained there.
print("\nGrowth rate if a tenth fewer die in one season:")
for season in ("summer", "autumn", "winter", "spring"):
    names = [name for name in (f"s_{season}", f"P_{season}") if name in year.parameters]
    safer = year.with_parameters({name: f"1 - 0.9 * (1 - {name})" for name in names})
    print(f"  {season:<8}{lc.growth_rate(safer):.3f}")
print("\nThe graph is saved as seasons_graph.png.")
