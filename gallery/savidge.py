"""Managing a bird whose breeding is limited by territories.

Savidge (1974), "A model for management predictions of territorial bird populations": Figures 1 to
6, floaters with their own mortality, buffer habitat, and the treatment of both sexes. Recruitment
and mortality in the six figures are published. All other numbers are illustrative, so each result
stands beside the paper's formula.
"""

import matplotlib.pyplot as plt
import networkx as nx
import pandas as pd

import lcgraph as lc

plt.rcParams.update({"font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 8})
plt.rc("axes", titlesize=9, titleweight="bold", titlelocation="left")

# Of N females, at most M hold territories and recruit b daughters each. A share q of these holders
# dies each year, and a share q_floater of the rest.
graph = nx.DiGraph()
graph.add_edge(
    "females",
    "females",
    survival="(1 - removed) * (holding * (1 - q) + (1 - holding) * (1 - q_floater))",
    fertility="(1 - removed) * (1 - treated) * b * holding",
)
RATES = {"M": 100, "b": 0.8, "q": 0.5}
untreated = {"removed": 0, "treated": 0, "q_floater": "q", "holding": "min(1, M / count())"}
territories = lc.LifeCycle(graph, RATES | untreated)


def add_holders(graph, fertile, sterile, treated):
    """Treated holders stay sterile, and keep their territories. Returns the share that breeds."""
    holding = f"min(1, max(M - count({sterile}), 0) / count({fertile}))"
    graph.add_edge(fertile, fertile, survival=f"(1 - q) * (1 - {treated} * {holding})")
    graph.add_edge(fertile, sterile, survival=f"(1 - q) * {treated} * {holding}")
    graph.add_edge(sterile, sterile, survival="1 - q")
    return f"(1 - {treated}) * {holding}"


graph = nx.DiGraph()
breeding = add_holders(graph, "fertile", "sterile", "treated")
graph.add_edge("fertile", "fertile", fertility=f"b * {breeding}")
holders = lc.LifeCycle(graph, RATES)

# All females are treated. Older ones all hold territories, and yearlings fill the vacancies.
graph = nx.DiGraph()
graph.add_edge("yearling", "yearling", fertility="b * (1 - treated) * holding")
graph.add_edge("fertile", "yearling", fertility="b * (1 - treated)")
for stage in ("yearling", "fertile"):
    graph.add_edge(stage, "fertile", survival="(1 - q) * (1 - treated)")
    graph.add_edge(stage, "sterile", survival="(1 - q) * treated")
graph.add_edge("sterile", "sterile", survival="1 - q")
holding = "min(1, max(M - count(fertile, sterile), 0) / count(yearling))"
everyone = lc.LifeCycle(graph, RATES | {"holding": holding})

# Both sexes are treated. A monogamous pair is fertile only if both of its birds are.
monogamous = holders.with_parameters(treated="1 - f_female * f_male", f_female=0.9, f_male=0.95)

# With polygyny, each sex gathers sterile holders of its own, and a female may meet any male holder.
graph = nx.DiGraph()
mothers = add_holders(graph, "females", "sterile_females", "(1 - f_female)")
fathers = add_holders(graph, "males", "sterile_males", "(1 - f_male)")
mated = f"{fathers} * count(males) / min(count(males, sterile_males), M)"
for young in ("females", "males"):
    graph.add_edge("females", young, fertility=f"b * {mothers} * {mated}")
polygynous = lc.LifeCycle(graph, RATES | {"f_female": 0.9, "f_male": 0.95})

# Prime habitat fills first, then the buffer, and the rest float.
graph = nx.DiGraph()
graph.add_edge(
    "females",
    "females",
    survival="prime * (1 - q1) + buffer * (1 - q2) + (1 - prime - buffer) * (1 - q_floater)",
    fertility="prime * b1 + buffer * b2",
)
HABITATS = {"M1": 60, "b1": 0.9, "q1": 0.45, "M2": 40, "b2": 0.5, "q2": 0.55, "q_floater": 0.6}
shares = {"prime": "min(1, M1 / count())", "buffer": "min(1 - prime, M2 / count())"}
buffered = lc.LifeCycle(graph, HABITATS | shares)
wide_buffer = buffered.with_parameters(M2=200, b2=0.3)


def females(cycle, start):
    """Their number over 30 years."""
    counts = lc.project(cycle, start, 30)
    return counts.drop(columns=["males", "sterile_males"], errors="ignore").sum(axis=1)


def levels(lever):
    return {f"{share:.0%} a year": {lever: share} for share in (0.1, 0.2, 0.3, 0.4)}


HABITAT = {"habitat halved": {"M": 50}, "habitat doubled": {"M": 200}}
FIGURES = {
    "growth to the limit of 100 territories": (territories, [10], {"untreated": {}}),
    "habitat changed": (territories, [160], HABITAT),
    "removal of females": (territories, [160], levels("removed")),
    "one-year sterility of females": (territories, [160], levels("treated")),
    "lifelong sterility of territory holders": (holders, [160, 0], levels("treated")),
    "lifelong sterility, floaters too": (everyone, [80, 80, 0], levels("treated")),
}
FAST = {"b": 1.2, "q": 0.75}

figure, axes = plt.subplots(3, 2, figsize=(7, 8.2), layout="constrained")
for number, (title, (cycle, start, plans)) in enumerate(FIGURES.items()):
    ax, runs = axes.flat[number], {name: cycle.with_parameters(p) for name, p in plans.items()}
    lc.plot_projection(pd.DataFrame({k: females(run, start) for k, run in runs.items()}), ax=ax)
    for run, line in zip(runs.values(), list(ax.lines), strict=True):
        ax.plot(females(run.with_parameters(FAST), start), "--", color=line.get_color(), lw=1)
    ax.set(title=f"Fig. {number + 1}: {title}", xlabel="year", ylabel="females")
    ax.set_ylim(0, 340 if plans is HABITAT else 170)
turnover = "each holder recruits {b} daughters; {q:.0%} of birds die a year"
keys = [
    plt.Line2D([], [], color="k", linestyle=dashes, lw=1, label=turnover.format(**rates))
    for dashes, rates in {"solid": RATES, "dashed": FAST}.items()
]
figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
figure.savefig("savidge_management.png", dpi=200)

BOTH_SEXES = {"females": 160, "males": 160}
EXTENSIONS = {
    "Floaters' own mortality": {
        f"{dying:.0%} of floaters die a year": (territories.with_parameters(q_floater=dying), [10])
        for dying in (0.5, 0.6, 0.8)
    },
    "Buffer beside 60 prime territories": {
        "no buffer": (buffered.with_parameters(M2=0), [10]),
        "40 fair ones, which fill": (buffered, [10]),
        "200 poor ones, which do not": (wide_buffer, [10]),
    },
    "Lifelong sterility of holders": {
        "10% of females a year": (holders.with_parameters(treated=0.1), [160, 0]),
        "and 5% of males, monogamous": (monogamous, [160, 0]),
        "and 5% of males, polygynous": (polygynous, BOTH_SEXES),
    },
}
figure, axes = plt.subplots(1, 3, figsize=(7, 2.9), layout="constrained")
for (title, runs), ax in zip(EXTENSIONS.items(), axes, strict=True):
    lc.plot_projection(pd.DataFrame({name: females(*run) for name, run in runs.items()}), ax=ax)
    ax.set(title=title, xlabel="year", ylabel="females", ylim=(0, 175))
axes[-1].set_ylim(110, 162)
figure.savefig("savidge_extensions.png", dpi=200)

M, b, q = RATES.values()
M1, b1, q1, M2, b2, q2, q_floater = HABITATS.values()
f, f_male = 0.9, 0.95


def recruitment(f):
    """In the long run, when a share f of holders escapes lifelong sterility each year."""
    return b * f * q / (1 - f + f * q)


waiting = M * q * (b * f - (1 - f + f * q)) / (q * (1 - f + f * q) + b * f * (1 - f) * (1 - q))
CHECKS = {
    "no management": (territories, {}, b * M / q),
    "half the habitat": (territories, {"M": M / 2}, b * M / 2 / q),
    "10% removed": (territories, {"removed": 1 - f}, b * f * M / (1 - f * (1 - q))),
    "10% sterile for a year": (territories, {"treated": 1 - f}, b * f * M / q),
    "10% of holders sterile": (holders, {"treated": 1 - f}, recruitment(f) * M / q),
    "10% of all sterile": (everyone, {"treated": 1 - f}, M + waiting),
    "60% of floaters die": (territories, {"q_floater": q_floater}, M + (b - q) * M / q_floater),
    "a buffer that fills": (buffered, {}, M1 + M2 + (M1 * (b1 - q1) + M2 * (b2 - q2)) / q_floater),
    "a buffer that does not": (wide_buffer, {}, M1 + M1 * (b1 - q1) / (q2 - 0.3)),
    "both sexes, monogamous": (monogamous, {}, recruitment(f * f_male) * M / q),
    "both sexes, polygynous": (polygynous, {}, recruitment(f) * recruitment(f_male) / b * M / q),
}
print(f"{'Females at equilibrium':<28}{'ours':>8}{'by the formula':>16}")
for name, (cycle, change, by_formula) in CHECKS.items():
    start = BOTH_SEXES if cycle is polygynous else {cycle.stages[0]: 160}
    counts = lc.equilibrium(cycle.with_parameters(change), start).counts
    total = counts.drop(["males", "sterile_males"], errors="ignore").sum()
    print(f"{name:<28}{total:>8.2f}{by_formula:>16.2f}")
print("Misprint: the paper's conditions for persistence say > 1 where they need > 0.")
print("\nThe figures are saved as savidge_*.png.")
