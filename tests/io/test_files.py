import datetime
import gc
import warnings
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lcgraph as lc
from lcgraph.stochastic.scenarios import simulate_scenarios
from tests.cases import FIELD, ROOT, build, cycle_of, kernel, life_cycles

SUFFIXES = ["toml", "csv", "tsv", "txt", "xlsx", "graphml"]
CELLS = [[0, 1.5, 3], [0.5, 0, 0], [0, 0.25, 0.8]]
NAMES = ("egg", "1st year", "adulté")


def test_the_format_1_file_opens_whole():
    cycle = lc.read(ROOT / "tests" / "data" / "format_1.toml")
    graph = cycle.to_networkx()
    assert (cycle.name, cycle.stages) == ("Condor", ("young", "adult", "resting", 7))
    assert (graph.graph["newborn_age"], graph.graph["region"]) == (1, "California")
    assert graph.nodes["resting"] == {"label": "Bred last year", "pos": (2, 0.5)}
    assert graph["adult"]["young"][0] == {"fertility": "b * F", "reference": "field notes"}
    assert [arc.rate for arc in cycle.arcs[-3:]] == ["0.5*P", 0.25, 0.1]
    growth = lc.growth_rate(cycle)
    assert 0.15 / growth**5 + 0.405 / growth**2 + 0.45 / growth == pytest.approx(1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format_reads_back_what_it_wrote(suffix, tmp_path):
    names = ["=1+1", "<img src=x>", "-a", "'@b", "#1 x", 'q"; ,', "é"]
    cycles = [
        lc.read(ROOT / "tests" / "data" / "format_1.toml"),
        lc.example("albatross"),
        lc.example("territory_growth"),
        build(FIELD["awkward_stage_names"]),
        cycle_of(
            *[(a, b, {"survival": 0.1 + 0.2}) for a, b in zip(names, names[::-1], strict=True)]
        ),
    ]
    for cycle in cycles:
        lc.write(cycle, tmp_path / f"model.{suffix}")
        assert lc.read(tmp_path / f"model.{suffix}") == cycle


@settings(max_examples=15)
@given(cycle=life_cycles(connected=False))
def test_random_life_cycles_read_back(cycle, tmp_path_factory):
    for suffix in SUFFIXES:
        lc.write(cycle, path := tmp_path_factory.getbasetemp() / f"random.{suffix}")
        assert lc.read(path) == cycle


def test_names_are_no_formulas_in_a_spreadsheet(tmp_path):
    cycle = cycle_of(("=1+1", "=1+1", {"survival": 0.5}))
    lc.write(cycle, tmp_path / "a.xlsx")
    lc.write(cycle, tmp_path / "a.csv")
    cell = openpyxl.load_workbook(tmp_path / "a.xlsx")["arcs"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert "\n'=1+1,'=1+1," in (tmp_path / "a.csv").read_text()


def test_a_table_that_would_change_a_name_warns_and_a_failed_write_keeps_the_file(tmp_path):
    with pytest.warns(UserWarning, match="does not read back"):
        lc.write(cycle_of(("1", "1", {"survival": 0.5})), tmp_path / "a.csv")
    before = (tmp_path / "a.csv").read_bytes()
    with pytest.raises(lc.ModelError, match="tuple"):
        lc.write(cycle_of(((1, 2), (1, 2), {"survival": 0.5})), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes() == before


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        ",egg,1st year,adulté\negg,0,1.5,3\n1st year,.5,0,0\nadulté,0,0.25,0.8\n",
        "Site A, 2019;;;\r\n;;;\r\nto/from;egg;1st year;adulté\r\negg;-;1,5;3\r\n\r\n"
        "1st year;0,5;;\r\nadulté;–;0,25;0,8\r\n;;;\r\nSource: field notes;;;\r\n",
        '"","egg","X1st.year","adulté"\n"adulté",0,0.25,0.8\n"egg",0,1.5,3\n"1st year",0.5,0,0\n',
        '"egg" "1st year" "adulté"\n"egg" 0 1.5 3\n"1st year" 0.5 0 0\n"adulté" 0 0.25 0.8\n',
        '"","egg","1st year","adulté"\n"1",0,1.5,3\n"2",0.5,0,0\n"3",0,0.25,0.8\n',
        ",EGG,1ST YEAR,ADULTÉ,Notes\negg,0,1.5,3,a guess\n1st\xa0year,.5,0,0,\nadulté,0,.25,.8,\n",
        "egg\t1st year\tadulté\n0\t1.5\t3\n50%\t0\t0\n0\t0.25\t0.8\n",
        "# rates\negg , 0, 1.5, 3\n1st year, 0.5, 0, 0\nadulté, 0, 0.25, 0.8",
        'sep=,\n,egg,1st year,adulté,\nEGG ,0,"1,5",3,\n'
        '1st Year,"0,5",0,0,\nAdulté,0,"0,25","0,8",\n',
    ],
)
def test_a_named_matrix_as_people_save_it(read, text, encoding):
    assert read(text, encoding=encoding) == lc.from_matrix(CELLS, stages=NAMES)


@pytest.mark.parametrize(
    "text",
    [
        "0,1.5,3\n0.5,0,0\n0,0.25,0.8\n",
        "Teasel\n,1.5,3\n0.5,,\n,0.25,0.8\n",
        "  0    1,5  3\n  0,5  0    0\n  0    0,25 0,8\n",
        '"","V1","V2","V3"\n"1",0,1.5,3\n"2",0.5,0,0\n"3",0,0.25,0.8\n',
        '"V1","V2","V3"\n0,1.5,3\n0.5,0,0\n0,0.25,0.8\n',
        "     [,1] [,2] [,3]\n[1,]  0.0 1.50  3.0\n[2,]  0.5 0.00  0.0\n[3,]  0.0 0.25  0.8\n",
        ",1,2,3\n3,0,0.25,0.8\n1,0,1.5,3\n2,0.5,0,0\n",
        "[0 1.5 3; .5 0 0; 0 .25 .8]",
    ],
)
def test_a_matrix_without_names(read, text):
    assert read(text, "TXT") == lc.from_matrix(CELLS)


@pytest.mark.parametrize(
    ("text", "stages"),
    [
        (",age 1,age 2\nage 1,0,2\nage 2,0.5,0.8\n", ("age 1", "age 2")),
        ("Table 2, 2019\nj;a\n-;2\n0.5;0.8\n", ("j", "a")),
        ("2019,j,a\nj,0,2\na,.5,.8\n", ("j", "a")),
        ("2019,1,2\n1,0,2\n2,.5,.8\n", (1, 2)),
        ('"","X0","X1."\n"0",0,2\n"1+",0.5,0.8\n', (0, "1+")),
        ("0,1+\n0,2\n0.5,0.8\n", (0, "1+")),
        ("   from\nto    j   a\n  j 0.0 2.0\n  a 0.5 0.8\n", ("j", "a")),
        ("j a\nj 0 2,0\na 0,5 0,8\n", ("j", "a")),
        (
            "source,target,rate,parameter,value\n1.0,2,.5,NA,NA\n2.0,1,2,NA,NA\n2.0,2,.8,NA,NA\n",
            (1, 2),
        ),
    ],
)
def test_names_that_hold_numbers(read, text, stages):
    assert read(text) == lc.from_matrix("[0 2; .5 .8]", stages=stages)


def test_a_sheet_with_numbers_is_never_passed_over_silently(workbook):
    with pytest.warns(UserWarning, match="'Births' holds numbers"):
        workbook(U=[[0, 0], [0.5, 0.8]], Births=[[None, 2]])


def test_empty_cells_may_fill_a_whole_column_and_cells_may_be_formulas(read):
    assert read(",2,\n0.5,,\n,0.3,\n") == lc.from_matrix([[0, 2, 0], [0.5, 0, 0], [0, 0.3, 0]])
    assert read("F1,F2\nP1,P2\n") == lc.from_matrix([["F1", "F2"], ["P1", "P2"]])
    assert read("0;0,5*m\n0,2;P\n") == lc.from_matrix([[0, "0.5*m"], [0.2, "P"]])
    assert read("-\t2\n2\t0.25\n") == lc.from_matrix([[0, 2], [2, 0.25]])
    assert read("1.05") == lc.from_matrix([[1.05]])


@pytest.mark.parametrize(
    "text",
    [
        "source,target,survival,fertility,duration\nj,a,0.5,,2\na,a,0.8,,\na,j,,1.5,\n",
        "My model\n\n FROM ;To;Survival;Fertility;Duration;Notes\n"
        "j;a;0,5;0;2;x\na;a;0,8;-;1;\n\na;j;0;1,5;1;\n",
        '"","from","to","survival","fertility","duration"\n"1","j","a",0.5,NA,2\n"2","a","a",0.8,NA,1\n"3","a","j",NA,1.5,1\n',
        '"from" "to" "kind" "rate" "duration"\n"1" "j" "a" "survival" 0.5 2\n'
        '"2" "a" "a" "Survival" 0.8 1\n"3" "a" "j" "fertility" 1.5 1\n',
    ],
)
def test_an_arc_table_as_people_save_it(read, text):
    assert read(text) == cycle_of(
        ("j", "a", {"survival": 0.5, "duration": 2}),
        ("a", "a", {"survival": 0.8}),
        ("a", "j", {"fertility": 1.5}),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,2\nNA,0.5\n", r"cell A2 \(row 2, column 1\) is NA"),
        (",a,b\na,0,nan\nb,1,0\n", "cell C2 .* nan"),
        ("0,2\n#DIV/0!,0.5\n", "cell A2 .* #DIV/0!"),
        ("0,2\n-1,0.5\n", "cell A2 .* negative"),
        ("0,2,1\n0.5,0.5,0\n", "not square"),
        ("0,2,1\n0.5,0.5\n0,0,1\n", "Row 2 has 2 cells"),
        ("a,b,c\n0,2,1\n0.5,0.5,0\n", "not square"),
        (",a,b,c\na,0,2,1\nb,0.5,0.5,0\n", "not square"),
        (",a,a\na,0,2\na,1,0\n", "'a' is repeated"),
        (",a,b\na,0,2\nc,1,0\n", "'b' and 'c'|'b', 'c'"),
        ("0,5;1.234\n0,2;0\n", "cell B1 .* may be 1234"),
        ("0.5,2,\n,,\n0.3,0.1,\n", "Row 2 is empty"),
        ('0,"2\n1,0\n', "Row 1 .* quote"),
        ("", "no table"),
        ("1,2,3\n,,\n0.5,0.2,3\n,0.4,0.8\n", "stages or rates"),
        ("1,,1.25,\n2,0.125,0.5,\n3,,0.4,\n", "stages or rates"),
        ('"V1"\n0,9\n', "not square"),
        ("from,to,survival,duration (years)\na,a,0.5,3\n", "Did you mean 'duration'"),
        ("from,to,survival,fertility_females\na,a,0,3\n", "Did you mean 'fertility'"),
        ("from,to,rate\na,a,1\nfrom,to,rate\na,a,2\n", "2 models: an arc table at A1:C2"),
        ("from,to,survival,fertility\na,a,0.5,NA\na,b,0.1,\n", "cell D2 .* NA"),
        ("from,to,survival\na,a,0,5\n", "Row 2 has a cell under no heading"),
        ("from,to,survival\n1,2,0,5\n2,1,0,7\n", "Row 2 has a cell under no heading"),
        ("from,to,survival\na,,0.5\n", "cell B2 .* empty"),
        ("from,to,survival\na,b,0.5\nb,a,\n", "row 3: .* no rate"),
        ("from,to,survival,durations\na,a,0.5,2\n", "Did you mean 'duration'"),
        ("from,to,survival\nAdult,adult,0.5\n", "Spell them alike"),
    ],
)
def test_a_wrong_or_ambiguous_table_names_the_place(read, text, message):
    with pytest.raises(lc.ModelError, match=f"model.csv: .*({message})"):
        read(text)


def test_wrong_toml_names_the_place(read):
    for text, message in [("format = 3\n", "format 3"), ("name = Condor\n", "line 1")]:
        with pytest.raises(lc.ModelError, match=f"model.toml: .*{message}"):
            read(text, "toml")


def test_a_workbook_of_parts_and_parameters(workbook):
    cycle = workbook(
        Notes=[["Counted in spring"]],
        u=[["Survival"], [], [None, None, "j", "a"], [None, "a", 0.5, "P"], [None, "j"]],
        F=[[None, "a", "j"], ["j", "2*m", "-"], ["a"]],
        Parameters=[["Name", "Note", "Value"], ["P", "adults", 0.8], ["m", None, "0,5"]],
    )
    assert cycle.stages == ("j", "a")
    assert lc.matrix(cycle, "survival").to_numpy().tolist() == [[0, 0], [0.5, 0.8]]
    assert lc.matrix(cycle, "fertility").to_numpy().tolist() == [[0, 1], [0, 0]]


def test_parts_without_names_keep_their_empty_rows(workbook):
    cycle = workbook(U=[[], [0.5, 0.8]], F=[[None, 2]])
    assert lc.matrix(cycle).to_numpy().tolist() == [[0, 2], [0.5, 0.8]]


def test_a_lone_sheet_whose_edges_are_unclear_is_refused(workbook):
    with pytest.raises(lc.ModelError, match="edges are unclear"):
        workbook(Leslie=[[], [0.5], [None, 0.3]])


def test_faults_in_a_workbook_name_the_sheet_and_cell(workbook):
    with pytest.raises(lc.ModelError, match="sheet 'A': The cell B1 .* no stored value"):
        workbook(A=[[0, "=1+1"], [0.5, 0]])
    with pytest.raises(lc.ModelError, match="cell B1 .* datetime"):
        workbook(A=[[0, pd.Timestamp("2020-05-01")], [0.5, 0]])
    with pytest.raises(lc.ModelError, match="'wet'.*'dry'.*read_many.*option sheet"):
        workbook(wet=CELLS, dry=CELLS)


def test_large_files_are_refused_packed_or_not(tmp_path):
    with (tmp_path / "a.csv").open("wb") as stream:
        stream.truncate(200_000_001)
    with zipfile.ZipFile(
        tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.write(tmp_path / "a.csv", "xl/sharedStrings.xml")
    for name in ("a.csv", "a.xlsx"):
        with pytest.raises(lc.LimitError, match="200 MB"):
            lc.read(tmp_path / name)


def with_individuals(via, most, cluster):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from([(1, {"cluster": cluster}), ("old one", {"cluster": "south"})])
    graph.add_edge(1, 1, survival=0.2)
    graph.add_edge(1, "old one", survival="g")
    graph.add_edge(1, 1, fertility=0.7, via=via, max_offspring=most)
    return lc.LifeCycle(graph, {"g": 0.3})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    ("via", "most", "cluster"),
    [
        (1, 1, 2019),
        ("old one", 3, "2019"),
        ([1, "old one"], 2, "north, wet"),
        ({1: 0.5, "old one": "2 * g"}, 1, "=x"),
        ([], 0, "NA"),
        ("?", 1, 0.5),
        ("the ferry", "two", ["a", 1]),
        (2.5, 1.5, True),
        (["nowhere"], -1, "[a]"),
    ],
)
def test_via_max_offspring_and_clusters_survive_whether_or_not_they_fit(
    via, most, cluster, suffix, tmp_path
):
    cycle = with_individuals(via, most, cluster)
    lc.write(cycle, tmp_path / f"a.{suffix}")
    back = lc.read(tmp_path / f"a.{suffix}")
    assert back == cycle
    graph = back.to_networkx()
    assert graph[1][1][1] == {"fertility": 0.7, "via": via, "max_offspring": most}
    assert graph.nodes[1] == {"cluster": cluster}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_simulation_and_composed_stages_survive(suffix, tmp_path):
    graph = with_individuals(1, 1, "north").to_networkx()
    environment = {"beta": {"g": 0.1}, "correlation": [["g", "m", 0.5]]}
    environment["catastrophes"] = [{"chance": 0.1, "changes": {"g": "g / 2"}}]
    tables = {
        "simulation": {"initial": {1: 40}, "demographic": True, "environment": environment},
        "scenarios": {"nest boxes; é": {"g": "g * 1.2"}, "none": {}},
    }
    in_python = environment | {"correlation": {("g", "m"): 0.5}}
    in_python["catastrophes"] = [(0.1, {"g": "g / 2"})]
    graph.graph |= tables | {"simulation": tables["simulation"] | {"environment": in_python}}
    lc.write(graph, path := tmp_path / f"a.{suffix}")
    assert {word: lc.read(path).to_networkx().graph[word] for word in tables} == tables
    sites = lc.combine(dict.fromkeys("ns", lc.combine(dict.fromkeys("ab", lc.example("removal")))))
    lc.write(sites, path)
    assert dict(lc.read(path).to_networkx().nodes) == dict(sites.to_networkx().nodes)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["toml", "xlsx"])
@pytest.mark.parametrize(
    "uncertainty",
    [{"m": stats.gamma(9, scale=0.2), "p": stats.beta(8, b=6)}, pd.DataFrame({"m": [1.0, 2]})],
)
def test_settings_made_in_python_give_the_same_simulation(uncertainty, suffix, tmp_path):
    weather = lc.Environment(
        beta={"p": 0.1, "p0": 0.1}, correlation={("p", "p0"): 0.3}, catastrophes=[(0.2, {"m": 0})]
    )
    given = {"initial": 10, "steps": 5, "runs": 9, "seed": 1, "environment": weather}
    graph = lc.example("vireo").to_networkx()
    graph.graph["simulation"] = given = given | {"uncertainty": uncertainty}
    lc.write(graph, path := tmp_path / f"a.{suffix}")
    found = simulate_scenarios(lc.read(path))[0]["baseline"]
    pd.testing.assert_frame_equal(found.totals, lc.simulate(graph, **given).totals)


ODD = [np.float64(0.1), np.float32(2), np.int64(3), np.nan, -np.inf, pd.NaT, pd.NA, None, 10**30]
ODD += ["\ufffe", "\0", "\ud800", "a\n# b", "\r", "NA", "", " ", "# 2", '\\"', "[", "from", "1.0"]
ODD += [datetime.date(2020, 1, 2), pd.Timestamp("2020-01-02 03:04", tz="UTC"), {"a": (1, None)}]
WORDS = ["label", "group", "via", "max_offspring", "cluster", "year", "note", "Note", "value", "to"]
WORDS += ["kind", "id", "key", "row", "simulation", 7, ""]
NOTES = st.dictionaries(
    st.sampled_from(WORDS), st.sampled_from(ODD) | st.text(max_size=4), max_size=2
)
STAGES = st.sampled_from([one for one in ODD if isinstance(one, str)]) | st.text(max_size=3)


@settings(max_examples=40)
@given(a=STAGES, b=STAGES | st.integers(), notes=st.tuples(NOTES, NOTES, NOTES, NOTES))
def test_whatever_write_accepts_read_opens(a, b, notes, tmp_path_factory):
    graph = nx.MultiDiGraph()
    graph.add_edges_from(
        [(a, b, {"survival": 0.5} | notes[0]), (b, a, {"fertility": 3} | notes[1])]
    )
    graph.add_edges_from([(b, a, {"fertility": 5} | notes[2])])
    graph.nodes[a].update(notes[3])
    graph.graph.update(notes[3])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for suffix in SUFFIXES:
            try:
                lc.write(graph, path := tmp_path_factory.getbasetemp() / f"odd.{suffix}")
            except lc.ModelError:
                continue
            assert sorted(arc.rate for arc in lc.read(path).arcs) == [0.5, 3, 5]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("note", [np.float64(0.1), np.nan, np.inf, pd.NaT])
@pytest.mark.filterwarnings("ignore:The attribute")
def test_an_odd_note_does_not_stop_a_write(note, suffix, tmp_path):
    cycle = cycle_of((1, 1, {"survival": np.float64(0.5), "note": note}))
    lc.write(cycle, tmp_path / f"a.{suffix}")
    assert lc.read(tmp_path / f"a.{suffix}") == cycle


def test_graphml_from_other_programs_keeps_its_defaults(tmp_path):
    graph = nx.DiGraph(edge_default={"duration": 3})
    graph.add_nodes_from([("n0", {"name": "young"}), ("n1", {"name": "adult"})])
    graph.add_edge("n0", "n1", survival=0.5)
    graph.add_edge("n1", "n0", fertility=4.0, duration=1)
    nx.write_graphml(graph, tmp_path / "a.graphml")
    assert lc.read(tmp_path / "a.graphml") == cycle_of(
        ("young", "adult", {"survival": 0.5, "duration": 3}), ("adult", "young", {"fertility": 4})
    )
    (tmp_path / "a.graphml").write_text("<graphml")
    with pytest.raises(lc.ModelError, match="no GraphML"):
        lc.read(tmp_path / "a.graphml")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["toml", "csv"])
def test_a_dense_model_reads_back(suffix, tmp_path):
    survival, fertility = kernel(160)
    cycle = lc.from_matrix(survival=survival, fertility=fertility, stages=range(160, 0, -1))
    lc.write(cycle, path := tmp_path / f"a.{suffix}")
    assert lc.read(path) == cycle
    lc.write(lc.example("condor"), path)
    assert suffix != "toml" or path.read_text().startswith("format = 1")


@pytest.mark.parametrize("form", ["{!r}", "{:.18E}", "{:.3f}"])
def test_a_large_matrix_is_read_to_the_last_digit(read, form):
    rates = np.random.default_rng(1).random((80, 80)) ** 40
    texts = [[form.format(rate) for rate in row] for row in rates.tolist()]
    expected = np.array([[*map(float, row)] for row in texts])

    def with_cell(cell):
        texts[40][2] = cell
        return lc.matrix(read("\n".join(map(",".join, texts)))).to_numpy()

    assert (with_cell(texts[40][2]) == expected).all()
    for cell, value in {"+2": 2, "3-1": 2, "": 0, "5.": 5, ".5e1": 5}.items():
        assert with_cell(cell)[40, 2] == value
    for cell in ("1.2.3", "1e-", ".", "1e400", "-1", "2020-01-02"):
        with pytest.raises(lc.ModelError, match="cell C41"):
            with_cell(cell)


def test_a_stage_that_looks_like_a_comment_is_kept_and_a_comment_is_not(read):
    expected = lc.from_matrix("[0 2; .5 .8]", stages=["# 1", "# 2"])
    assert read("# rates, 2019\n,# 1,# 2\n# 1,0,2\n# 2,.5,.8\n") == expected
    arcs = "from,to,rate\n# 1,# 2,.5\n# old,# 1,9\n# 2,# 1,2\n# 2,# 2,.8\n"
    assert read(arcs) == expected


def test_quotes_as_r_escapes_them(read):
    text = '"2\\" tall" "big"\n"2\\" tall" 0 2\n"big" 0.5 0.8\n'
    assert read(text, "txt") == lc.from_matrix("[0 2; .5 .8]", stages=['2" tall', "big"])


def test_merged_cells_hold_the_value_that_they_show(book):
    cells = [["Teasel"], [0, 2, 2], [0.5, 0, 0], [0, 0.5, 0.8]]
    path = book({"x": cells}, merged=["A1:C1", "B2:C2", "B3:C3"])
    assert lc.read(path) == lc.from_matrix(cells[1:])


def test_a_hidden_sheet_loses_to_a_visible_rival_and_is_named_when_used(book):
    old, new = [[0, 9], [0.1, 0]], [[0, 2], [0.5, 0.8]]
    for name in ("A", "C", "2018"):
        with pytest.warns(UserWarning, match=f"hidden sheet '{name}' holds numbers, but is not"):
            assert lc.read(book({name: old, "Model 2": new}, [name])) == lc.from_matrix(new)
    with pytest.warns(UserWarning, match="'C' is hidden, but is used"):
        cycle = lc.read(book({"U": [[0, 0], [0.5, 0.8]], "F": old, "C": [[0, 0], [0, 1]]}, ["C"]))
    assert lc.matrix(cycle, "clonal").iloc[1, 1] == 1


def test_a_small_workbook_that_spans_billions_of_cells_is_refused(book, tmp_path):
    with zipfile.ZipFile(book({"x": CELLS}, merged=["B1:C1"])) as given:
        members = {name: given.read(name) for name in given.namelist()}
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as changed:
        for name, content in members.items():
            changed.writestr(name, content.replace(b"B1:C1", b"B1:XFD1048576"))
    with pytest.raises(lc.LimitError, match="cells"):
        lc.read(tmp_path / "a.xlsx")


@pytest.mark.parametrize("tail", ["", "\n", "\n\n1,2,x y z\n"])
def test_a_long_arc_table_keeps_its_rates_and_the_numbers_of_its_rows(saved, tail):
    rates = np.random.default_rng(0).random((230, 230)).round(6) + 1
    rows = [f"s{at}, s{to},{rate}" for (to, at), rate in np.ndenumerate(rates)]
    rows.insert(20_000, "")
    path = saved("\n".join(["source,target,rate", *rows]) + tail)
    if tail.strip():
        with pytest.raises(lc.ModelError, match=f"row {len(rows) + 3},"):
            lc.read(path)
    else:
        np.testing.assert_array_equal(lc.matrix(lc.read(path)), rates)
    assert gc.isenabled()
