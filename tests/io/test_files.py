import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings

import lcgraph as lc
from tests.cases import FIELD, ROOT, build, cycle_of, life_cycles

SUFFIXES = ["toml", "csv", "tsv", "txt", "xlsx"]
CELLS = [[0, 1.5, 3], [0.5, 0, 0], [0, 0.25, 0.8]]
NAMES = ("egg", "1st year", "adulté")


@pytest.fixture
def read(tmp_path):
    def from_text(text, suffix="csv", encoding="utf-8"):
        (path := tmp_path / f"model.{suffix}").write_bytes(text.encode(encoding))
        return lc.read(path)

    return from_text


@pytest.fixture
def workbook(tmp_path):
    def from_sheets(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "model.XLSX")
        return lc.read(tmp_path / "model.XLSX")

    return from_sheets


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
        ("U,j,a\nj,0,0\na,.5,.8\n\nF,j,a\nj,0,2\na,0,0\n", "Row 2 holds numbers"),
        ("1,2,3\n,,\n0.5,0.2,3\n,0.4,0.8\n", "stages or rates"),
        ("1,,1.25,\n2,0.125,0.5,\n3,,0.4,\n", "stages or rates"),
        ('"V1"\n0,9\n', "not square"),
        ("from,to,survival,duration (years)\na,a,0.5,3\n", "Did you mean 'duration'"),
        ("from,to,survival,fertility_females\na,a,0,3\n", "Did you mean 'fertility'"),
        ("from,to,rate\na,a,1\nfrom,to,rate\na,a,2\n", "Row 3 starts a second table"),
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
    for text, message in [("format = 2\n", "format 2"), ("name = Condor\n", "line 1")]:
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
    with pytest.raises(lc.ModelError, match="each hold a table"):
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
