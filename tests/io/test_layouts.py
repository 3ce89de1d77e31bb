import json
import warnings

import numpy as np
import pytest
from scipy.optimize import brentq

import lcgraph as lc
from tests.cases import ROOT

FILES = ROOT / "tests" / "data" / "files"
CASES = json.loads((FILES / "cases.json").read_text(encoding="utf-8"))
WET, DRY = [[0, 2], [0.5, 0.8]], [[0, 1.5], [0.25, 0.7]]
quietly = pytest.mark.filterwarnings("ignore::UserWarning")
strictly = pytest.mark.filterwarnings("error")


def cells(cycle, kind=None):
    return lc.matrix(cycle, kind).to_numpy().tolist()


def euler_lotka(ages, alive, births):
    terms = np.multiply(alive, births)
    return brentq(lambda x: (terms * x ** -np.array(ages, float)).sum() - 1, 0.1, 10, xtol=1e-14)


@quietly
@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['call']} {case['file']}")
def test_files_in_real_layouts(case):
    call, expected = getattr(lc, case["call"]), case["expect"]
    if "error_mentions" in expected:
        with pytest.raises(
            lc.ModelError, match=f"{case['file']}: .*{expected['error_mentions'][0]}"
        ):
            call(FILES / case["file"], **case["options"])
    elif "growth_rate" in expected:
        cycle = call(FILES / case["file"], **case["options"])
        assert lc.growth_rate(cycle) == pytest.approx(expected["growth_rate"], abs=1e-9)
    else:
        cycles = call(FILES / case["file"], **case["options"])
        assert [*map(lc.growth_rate, cycles.values())] == pytest.approx(expected["growth_rates"])


@quietly
@pytest.mark.parametrize(
    ("file", "name", "first_row", "second_row"),
    [
        ("working_sheet.xlsx", None, [0, 0, 1.1, 3.4], [0.32, 0.41, 0, 0]),
        ("life_table_from_age_1.xlsx", None, [0, 0.52, 0.81, 0.9, 0.9, 0.74], [0.58] + [0] * 5),
        ("ramas_model.mp", None, [0, 0.42, 1.15], [0.48, 0, 0]),
        ("sheet_two_matrices.xlsx", "Unfenced", [0, 0.3, 1.4], [0.28, 0.25, 0]),
        ("sheet_per_matrix.xlsx", "2018", [0, 0.56, 2.61], [0.27, 0.4, 0.07]),
        ("stacked_blocks.csv", "2012", [0, 0.46, 2.58], [0.28, 0.36, 0.09]),
        ("matlab_text.txt", "SAXI 2004", [0, 0.53, 2.2], [0.29, 0.43, 0.1]),
        ("element_columns.csv", "2006", [0, 1.3], [0.32, 0.55]),
        ("compadre_flat.csv", "Herba ficta 1999", [0, 0.58, 2.34], [0.31, 0.39, 0.29]),
        ("arcs_of_several_models.csv", "2020", [0, 1.41], [0.38, 0.66]),
    ],
)
def test_their_matrices_have_rows_to(file, name, first_row, second_row):
    cycle = lc.read_many(FILES / file)[name] if name else lc.read(FILES / file)
    assert np.array(cells(cycle)[:2]) == pytest.approx(np.array([first_row, second_row]))


@strictly
@pytest.mark.parametrize(
    "text",
    [
        "Age (years);Survivorship (lx);Fecundity (mx)\n0;1;0\n1;0,5;1\n2;0,2;3\n3;0,1;2\n",
        "x\tnx\tdx\tqx\tLx\tlx\tex\tb_x\n0\t200\t100\t.5\t.7\t1\t1\t-\n1\t100\t60\t.6\t.3\t.5\t1\t1\n"
        "2\t40\t20\t.5\t.1\t.2\t1\t3\n3\t20\t20\t1\t0\t.1\t1\t2\n",
        "Voles, 2019\n\n,,age,Sx,mx,lx*mx\n,,(years),,(young),\n,,0,.5,,0\n,,1,.4,1,.5\n"
        ",,2,.5,3,.6\n,,3,0,2,.2\n,,,,6,1.3\n,,R0 =,1.3\n",
        "age,Sx,mx\n0,1,0\n1,.5,1\n2,.2,3\n3,.1,2\n",
        "fecundity,survival (%),age class\n0,50,0-1\n1,40,1-2\n3,50,2-3\n2,NA,3-4\n",
        "age,mortality,births\n0,.5,0\n1,.6,1\n2,.5,3\n3,1,2\n4,,\n",
        '"x" "l.x." "m.x."\n"1" 0 1 0\n"2" 1 0.5 1\n"3" 2 0.2 3\n"4" 3 0.1 2\n',
        '"","x","lx","mx"\n"1",0,1,0\n"2",1,0.5,1\n"3",2,0.2,3\n"4",3,0.1,2\n',
        "age,0,1,2,3\nlx,1,.5,.2,.1\nmx,0,1,3,2\npx,.5,.4,.5,0\nlxmx,0,.5,.6,.2\n",
        ",0,1,2,3\nlx,1,.5,.2,.1\nmx,0,1,3,2\n",
        "age,lx,mx\n1,.5,1\n2,.2,3\n3,.1,2\n",
        "age,px,mx\n(years),,(young)\n\n0,.5,-\n\n1,.4,1\n\n2,.5,3\n\n3,-,2\n",
        "month,lx,mx\n0,1,0\n1,.5,1\n2,.2,3\n3,.1,2\nNet reproductive rate,,1.3\n",
        "age,survival,eggs per female\n0,.5,0\n1,.4,1\n2,.5,3\n3,0,2\n",
        "age,px,Fx\n1,.4,.5\n2,.5,1.5\n3,0,1\n",
    ],
)
def test_a_life_table_as_people_keep_it(read, text):
    cycle = read(text)
    assert lc.growth_rate(cycle) == pytest.approx(
        euler_lotka([1, 2, 3], [0.5, 0.2, 0.1], [1, 3, 2])
    )
    assert lc.net_reproductive_rate(cycle) == pytest.approx(1.3)


@pytest.mark.parametrize("census", ["pre", "post", "flow", 0.25])
def test_a_life_table_takes_a_census_and_has_parameters(read, census):
    cycle = read("age,px,mx\n0,.4,0\n1,.6,1\n2+,.7,2\n", census=census)
    assert cycle.parameters == {"p0": 0.4, "p1": 0.6, "p2": 0.7, "m1": 1, "m2": 2}
    table = {"age": [0, 1, 2], "px": [0.4, 0.6, 0.7], "mx": [0, 1, 2]}
    expected = lc.from_life_table(table, census=census, open_ended=True)
    assert np.array(cells(cycle)) == pytest.approx(np.array(cells(expected)))


@pytest.mark.parametrize("census", [None, "pre", "post"])
@pytest.mark.parametrize("ages", [[0, 2, 4, 6], [0, 1, 2.5, 7], [2, 3, 6, 7]])
def test_uneven_ages_give_the_euler_lotka_root(read, ages, census):
    alive, births = [0.9 if ages[0] else 1, 0.5, 0.2, 0.1], [0, 1, 3, 2]
    rows = [f"{x},{lx},{mx}" for x, lx, mx in zip(ages, alive, births, strict=True)]
    cycle = read("\n".join(["x,lx,mx", *rows]), census=census)
    assert lc.growth_rate(cycle) == pytest.approx(euler_lotka(ages, alive, births))
    assert lc.generation_time_cohort(cycle) == pytest.approx(
        np.average(ages, weights=np.multiply(alive, births))
    )


@pytest.mark.parametrize("timing", ["fixed", "geometric", "stationary"])
def test_a_stage_table_takes_a_timing(read, timing):
    text = "Class;Duration (yr);Annual survivorship;Fecundity\nA;1;0,5;0\nB;4;0,7;-\nC;∞;0,9;3"
    table = {"stage": list("ABC"), "duration": [1, 4, np.inf], "survival": [0.5, 0.7, 0.9]}
    expected = lc.from_stage_table(table | {"fertility": [0, 0, 3]}, census="pre", timing=timing)
    cycle = read(text, timing=timing, census="pre")
    assert np.array(cells(cycle)) == pytest.approx(np.array(cells(expected)))
    assert (cycle.parameters["s_B"], "T_B" in cycle.parameters) == (0.7, timing != "fixed")


@strictly
@pytest.mark.parametrize("header", ["ID;Stage;Fate;J", "tag;stage_t;stage_t1;j", "id;from;to;js"])
def test_census_records(read, header):
    cycle = read(f"{header}\n1;j;a;0\n2;j;Dead;0\n3;a;a;1\n4;a;died;2\n5;A;a;6\n6;a;a;-\n")
    assert cells(cycle) == [[0, 2.25], [0.5, 0.75]]


@strictly
@pytest.mark.parametrize(
    "text",
    [
        "j,a,stage\n0,2,j\n.5,.8,a\n",
        "0,2,j\n.5,.8,a\n",
        "stage,j,a\nunits,per year,per year\nj,0,2\na,.5,.8\n",
        ",j,a\n,(n),(n)\nj,0,2\na,.5,.8\n",
        "j,a\nper year,per year\n0,2\n.5,.8\n",
        "from,j,a\nj,0,.5\na,2,.8\n",
        "from\\to,j,a\nj,0,.5\na,2,.8\n",
        "to\\from,j,a\nj,0,2\na,.5,.8\n",
        ",To,\n,j,a\nj,0,.5\na,2,.8\n",
        ",to j,to a\nfrom j,0,.5\nfrom a,2,.8\n",
        ",From:,j,a\nTo:,j,0,2\n,a,.5,.8\n",
        "from  j    a\nto\nj     0.0  2.0\na     0.5  0.8\n",
        "from,to,value\nj,a,.5\na,j,2\na,a,.8\n",
    ],
)
def test_a_named_matrix_whichever_way_it_stands(read, text):
    assert read(text) == lc.from_matrix(WET, stages=["j", "a"])


def test_ages_and_large_rates_do_not_count_against_a_matrix(read):
    leslie = [[0, 2000, 2019], [0.001, 0, 0], [0, 0.5, 0]]
    rows = [",".join(map(str, row)) for row in leslie]
    for header in ([], ["0,1,2"], ["1,2,3"], ["0,5,10"], ["0-4,5-9,10+"], ["age 0,age 1,age 2"]):
        assert cells(read("\n".join(header + rows))) == leslie
    named = [f"{age},{row}" for age, row in enumerate(rows)]
    assert cells(read("\n".join(["age,0,1,2", *named]))) == leslie


@pytest.mark.parametrize(
    "text",
    [
        ",j,a,Total\nj,0,2,2\na,.5,.8,1.3\nTotal,.5,2.8,3.3\n",
        ",j,a\nj,0,2\na,.5,.8\n\nStart\nj,10\na,20\n",
        "0,2,,10\n.5,.8,,20\n\nlambda,1.48\n",
        ",j,a\nj,0,2\na,.5,.8\n\nyear,j,a\n1,10,20\n2,40,21\n",
        "Rates\n,j,a\nj,0,2\na,.5,.8\n\nElasticities\n,j,a\nj,0,.3\na,.3,.4\n",
    ],
)
def test_what_stands_around_a_matrix_is_named_and_left(read, text):
    with pytest.warns(UserWarning, match="not read"):
        assert cells(read(text)) == WET


@strictly
@pytest.mark.parametrize(
    "text",
    [
        "year,row,V1,V2\n2011,1,0,2\n2011,2,.5,.8\n2012,1,0,1.5\n2012,2,.25,.7\n",
        "year,row,j,a\n2011,2,.5,.8\n2011,1,0,2\n2012,1,0,1.5\n2012,2,.25,.7\n",
        "year,row,1,2\n2011,1,0,2\n2011,2,.5,.8\n2012,1,0,1.5\n2012,2,.25,.7\n",
        "year,j,a\n2011,0,2\n2011,.5,.8\n2012,0,1.5\n2012,.25,.7\n",
        "Site;Year;To;j;a\nX;2011;j;0;2\n;;a;0,5;0,8\n\n;2012;j;0;1,5\n;;a;0,25;0,7\n",
        "stage,year,j,a\nj,2011,0,2\nj,2012,0,1.5\na,2011,.5,.8\na,2012,.25,.7\n",
        "2011\n,j,a\nj,0,2\na,.5,.8\n2012\n,j,a\nj,0,1.5\na,.25,.7\n",
        ",j,a\n2011\nj,0,2\na,.5,.8\n2012\nj,0,1.5\na,.25,.7\n",
        "2011,j,a,2012,j,a\nj,0,2,j,0,1.5\na,.5,.8,a,.25,.7\n",
        "2011\n0,2\n.5,.8\n\n2012\n0,1.5\n.25,.7\n",
        "a_2_2;a_1_2;a_2_1;Year\n0,8;2;0,5;2011\n0,7;1,5;0,25;2012\n",
        "year,a00,a01,a10,a11\n2011,0,2,.5,.8\n2012,0,1.5,.25,.7\n",
        "year,r1c1,r2c1,r1c2,r2c2\n2011,0,.5,2,.8\n2012,0,.25,1.5,.7\n",
        "year,stage,j,a\n2011,J,0,2\n2011,a,.5,.8\n2012,j,0,1.5\n2012,a,.25,.7\n",
        "year,stage,V1,V2\n2011,j,0,2\n2011,a,.5,.8\n2012,j,0,1.5\n2012,a,.25,.7\n",
        "year,from,V1,V2\n2011,1,0,.5\n2011,2,2,.8\n2012,1,0,.25\n2012,2,1.5,.7\n",
        "2011,,,,2012\nj,a,,,j,a,\n0,2,j,,.25,.7,a\n.5,.8,a,,0,1.5,j\n",
        "yr,f12,p21,p22\n2011,2,.5,.8\n2012,1.5,.25,.7\n",
        "year,A,N\n2011,[0 2; .5 .8],[1 2 3 4]\n2012,[0 1.5; .25 .7],[1 2 3 4]\n",
        'year,rates\n2011,"[[0, 2], [0.5, 0.8]]"\n2012,"[[0, 1.5], [0.25, 0.7]]"\n',
        "when,from,to,rate\n2011,j,a,.5\n,a,j,2\n,a,a,.8\n2012,j,a,.25\n,a,j,1.5\n,a,a,.7\n",
        "year,row,col,value\n2011,2,1,.5\n2011,1,2,2\n2011,2,2,.8\n2012,2,1,.25\n2012,1,2,1.5\n"
        "2012,2,2,.7\n",
        "year,part,stage,j,a\n2011,U,j,0,0\n2011,U,a,.5,.8\n2011,F,j,0,2\n2011,F,a,0,0\n"
        "2012,U,j,0,0\n2012,U,a,.25,.7\n2012,F,j,0,1.5\n2012,F,a,0,0\n",
        "year,age,px,mx\n2011,1,.5,0\n2011,2+,.8,2\n2012,1,.25,0\n2012,2+,.7,1.5\n",
    ],
)
def test_several_models_in_one_table(saved, text):
    cycles = lc.read_many(saved(text))
    assert {name: cells(one) for name, one in cycles.items()} == {"2011": WET, "2012": DRY}
    with pytest.raises(lc.ModelError, match="read_many"):
        lc.read(saved(text))


@strictly
@pytest.mark.parametrize(
    "text",
    [
        "U,j,a\nj,0,0\na,.5,.8\n\nF,j,a\nj,0,2\na,0,0\n",
        "Survival\n0,0\n.5,.8\n\nFecundity\n0,2\n0,0\n",
        "% voles\nT = [0 0\n .5 .8];\nF = [0 2; 0 0];\nn = [1; 2];\n",
    ],
)
def test_parts_under_their_titles_make_one_model(read, text):
    cycle = read(text, "txt")
    assert (cells(cycle), cells(cycle, "fertility")) == (WET, [[0, 2], [0, 0]])


def test_numbered_years_are_no_stages_and_a_mean_is_no_year(saved):
    cycles = lc.read_many(saved("year,stage,1,2\n1,1,0,2\n1,2,.5,.8\n2,1,0,1.5\n2,2,.25,.7\n"))
    assert [*map(cells, cycles.values())] == [WET, DRY]
    text = "site,a11,a12,a21,a22\nN,0,2,.5,.8\nS,0,1,.5,.8\nMean,0,1.5,.5,.8\nSD,0,.7,0,0"
    with pytest.warns(UserWarning, match="A4:E5 are not read"):
        assert list(lc.read_many(saved(text))) == ["N", "S"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0,1,2000\n.9,1,0\n.25,2,1", [[0, 1, 2000], [0.9, 1, 0], [0.25, 2, 1]]),
        (",.3,.8\n.3,.2,.9\n.4,.8,", [[0, 0.3, 0.8], [0.3, 0.2, 0.9], [0.4, 0.8, 0]]),
        ("N11,N12,N21\n0,1,2\n.5,0,0\n0,.4,.7", [[0, 1, 2], [0.5, 0, 0], [0, 0.4, 0.7]]),
        (",11,12\n1,0,2\n2,.5,.8", WET),
    ],
)
def test_rates_and_names_that_look_like_another_layout_by_chance(read, text, expected):
    assert cells(read(text)) == expected


def test_a_misspelt_stage_does_not_let_another_matrix_win(read):
    text = ",j,a,b\nJuv,0,1,2\na,.5,0,0\nb,0,.4,.7\n\n,j,a\nj,0,2\na,.5,.8"
    with pytest.raises(lc.ModelError, match="2 models"):
        read(text)
    with pytest.raises(lc.ModelError, match="other stages in its rows.*'j'"):
        read(text, cells="A1:D4")


def test_lettered_sites_are_no_parts(book):
    for names in ("ABC", "CT", "FM"):
        assert list(lc.read_many(book(dict.fromkeys(names, WET)))) == list(names)
        with pytest.raises(lc.ModelError, match="read_many"):
            lc.read(book(dict.fromkeys(names, WET)))


def test_parallel_arcs_with_notes_stay_one_model(read):
    cycle = read("from,to,rate,reference\nj,a,.5,x\na,j,1,x\na,j,1,y\na,a,.8,y\n")
    assert cells(cycle) == WET


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",j,a,b\nj,3,0,1\na,12,20,2\ndead,9,4,7\n", "tallies"),
        ("fate,j,a\nj,3,0\na,12,20\ndead,9,4\n", "tallies"),
        ("j,a,b\n3,0,1\n12,20,2\n9,4,7\n", "tallies"),
        (",j,a,dead\nj,3,0,0\na,12,20,0\ndead,9,14,0\n", "tallies"),
        ("2016,34,21\n2017,29,25\n2018,38,19\n", "years.*counts"),
        ("Year,N\n2016,34\n2017,29\n2018,38\n", "series of counts"),
        ("Survey\n\nYear,N\n2016,34\n2017,29\n", "series of counts"),
        ("season,j,a\n2016/17,3,4\n2017/18,2,5\n", "series of counts"),
        ("2016,2017\n3.4,2.9\n2.1,2.5\n", "series of counts"),
        ("age,lx,mx\n0,1,\n1,.5,\n", "'mx' is empty"),
        ("stage,fate,offspring\nj,a,0\na,dead,2\n", "which stage they enter"),
        ("0,1,0\n1,.5,1\n2,.2,3\n", "row numbers or ages"),
        ("u,v,w\n1,.5,0\n2,.4,1\n3,0,2\n", "row numbers or ages"),
        ("survival,growth,fecundity\n.5,.2,0\n.6,.3,1\n.7,0,2\n", "no name of a stage"),
        ("stage,survival,fecundity\nj,.5,0\na,.8,2\n", "column duration"),
        ("lx,mx\n1,0\n.5,2\n", "no ages"),
        ("age,lx,mx\n0,1,0\n1,.5,1\n2,.6,1\n", "cell B4 .* cannot rise"),
        ("age,lx,mx\n0,1,0\n1,,1\n2,.2,1\n", "cell B3 .* empty"),
        ("age,lx,mx\n0,1,0\n1,.5,NA\n", "cell C3 .* NA"),
        ("age,lx,mx\n0,1,0\n1+,.5,1\n", "column px"),
        ("age,lx,mx\n0-4,1,0\n5-9,.5,1\n", "when the births fall"),
        ("age,lx,mx\n0,1,0\n1,0,5,1\n", "decimal marks"),
        ("age,lx,px,mx\n0,1,.9,0\n1,.5,0,1\n", "cell C2 .* 0.9, but the column 'lx' gives 0.5"),
        ("age,lx male,lx female,mx\n0,1,1,0\n1,.5,.4,3\n", "same thing"),
        ("age,ax,Fx\n0,100,0\n1,50,200\n", "whole cohort"),
        ("stage,fate,n\nj,a,12\nj,dead,9\na,a,5\n", "count individuals"),
        ("stage,fate\nj,a\na,NA\na,a\n", "cell B3 .* NA"),
        (",a,b,c\nb,0,2,1\nc,.5,.5,0\n", "not square.*'a'"),
        (",a,b\na,0,2\nb,.5,.5\nc,0,.1\n", "not square.*'c'"),
        ("year,from,to,rate\n2011,a,a,1\n2012,a,a,2\n,a,b,1\n,b,c,1\n,c,a,1\n", "every arc its"),
        ("year,stage,j,a\n2011,j,0,2\n2011,a,.5,.8\n2012,j,0,1\n", "whole matrices"),
    ],
)
def test_a_table_that_is_no_model_or_is_unclear_is_refused(read, text, message):
    with pytest.raises(lc.ModelError, match=f"model.csv: .*{message}"):
        read(text)


@pytest.mark.parametrize("name", [1, 11])
def test_one_stage_named_by_a_number_is_not_taken_for_two(read, name):
    with pytest.raises(lc.ModelError, match="may name one stage"):
        read(f",{name}\n{name},0.77\n")


def test_the_options(read, saved, book):
    text = "0,2,7\n.5,.8,7\n"
    assert cells(read(text, cells="$a$1:b2")) == WET
    assert cells(read(",2\n,\n", cells="A1:B2")) == [[0, 2], [0, 0]]
    for births in ("first row", [(2, 1)], [("2", "1")]):
        cycle = read(text, cells="A1:B2", fertility=births)
        assert lc.net_reproductive_rate(cycle) == pytest.approx(5)
    assert cells(lc.read(book({"2018": WET, "2019": DRY}), sheet=2019)) == DRY
    with pytest.warns(UserWarning, match="option census .* not used"):
        read("1.1", census="pre")
    for options, message in [
        ({"cells": "B"}, "such as 'B4:E7'"),
        ({"cells": "H9:J11"}, "no table"),
        ({"sheet": "x"}, "no sheets"),
        ({"fertility": "top"}, "'first row'"),
        ({"fertility": [(1, 1)]}, "entry is 0"),
        ({"fertility": [(3, 1)]}, "no stage '3'"),
    ]:
        with pytest.raises(lc.ModelError, match=message):
            read("0,2\n.5,.8", **options)
    with pytest.raises(lc.ModelError, match="only one life cycle. Open it with read"):
        lc.read_many(saved("0,2\n.5,.8"))


def test_a_row_with_gaps_does_not_stop_a_collection(saved):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cycles = lc.read_many(saved("year,matA\n2011,[0 2 .5 .8]\n2012,[0 NA .5 .8]\n"))
    assert (list(cycles), cells(cycles["2011"])) == (["2011"], WET)
    assert "missing entries: '2012'" in str(caught[0].message)


SOURCES_IN_ROWS = "j,0,.5\na,2,.8\n"


@strictly
@pytest.mark.parametrize(
    "text",
    [
        "Stage at t,j,a\n" + SOURCES_IN_ROWS,
        "Rows are from; columns are to\n,j,a\n" + SOURCES_IN_ROWS,
        "Transitions from (rows) to (columns)\n,j,a\n" + SOURCES_IN_ROWS,
        "# rows = from, columns = to\n0,.5\n2,.8\n",
        ",to j,to a\n" + SOURCES_IN_ROWS,
        ",j (t+1),a (t+1)\nj (t),0,.5\na (t),2,.8\n",
        ",j_t,a_t\nj_t+1,0,2\na_t+1,.5,.8\n",
        "Transitions from column to row\n,j,a\nj,0,2\na,.5,.8\n",
        "Copied from rows 2 to 5\n,j,a\nj,0,2\na,.5,.8\n",
        "The rows are from Table 2\n,j,a\nj,0,2\na,.5,.8\n",
        "row,col,value\n1,2,2\n2,1,.5\n2,2,.8\n",
        "i,j,aij\n1,2,2\n2,1,.5\n2,2,.8\n",
        "stage,fate,rate\nj,a,.5\na,j,2\na,a,.8\n",
        "origin,destination,probability\nj,a,.5\na,j,2\na,a,.8\n",
        "from,to,rate,source\nj,a,.5,Table 1\na,j,2,Table 2\na,a,.8,Table 1\n",
    ],
)
def test_arcs_run_the_way_that_the_file_says(read, text):
    assert cells(read(text)) == WET


@strictly
@pytest.mark.parametrize(
    ("text", "alive"),
    [
        ("age,Survival to age x,mx\n1,.5,1\n2,.4,2\n3,.2,2\n", [0.5, 0.4, 0.2]),
        ("age,Cumulative survival,mx\n1,.5,1\n2,.4,2\n3,.2,2\n", [0.5, 0.4, 0.2]),
        ("age,Survival to next age,mx\n0,1,0\n1,.8,1\n2,.5,2\n3,0,2\n", [1, 0.8, 0.4]),
        ("age,Sx,mx\nyears,%,young\n0,90,0\n1,80,1\n2,50,2\n3,0,2\n", [0.9, 0.72, 0.36]),
        ("age,1000qx,mx\n0,500,0\n1,200,1\n2,500,2\n3,1000,2\n", [0.5, 0.4, 0.2]),
        ('age,nx,mx\n0,"1,000",0\n1,500,1\n2,400,2\n3,200,2\n', [0.5, 0.4, 0.2]),
        ("age;nx;mx\n0;2.000;0\n1;1.000;1\n2;800;2\n3;400;2\n", [0.5, 0.4, 0.2]),
        ("age,nx,Births,Birth rate\n0,10,0,0\n1,5,5,1\n2,4,8,2\n3,2,4,2\n", [0.5, 0.4, 0.2]),
        ("week,survivorship,fecundity\n0,1,0\n1,.5,1\n2,.4,2\n3,.2,2\n", [0.5, 0.4, 0.2]),
        ("x,lx,mx\n0,1,0\n1,.5,1\n2,.4,2\n3,.2,2\nR0,,1.7\nT,,1.9\n", [0.5, 0.4, 0.2]),
        ("x,0,1,2,3\nl,1,.5,.4,.2\nm,0,1,2,2\n", [0.5, 0.4, 0.2]),
        (",0,1,2,3\nl,1,.5,.4,.2\nm,0,1,2,2\n", [0.5, 0.4, 0.2]),
        (",age0,age1,age2,age3\nlx,1,.5,.4,.2\nmx,0,1,2,2\n", [0.5, 0.4, 0.2]),
    ],
)
def test_the_wording_of_a_life_table_is_heeded(read, text, alive):
    assert lc.growth_rate(read(text)) == pytest.approx(euler_lotka([1, 2, 3], alive, [1, 2, 2]))


def test_initials_of_stages_are_no_vital_rates(read):
    assert cells(read(",1,2,3\nS,0,1,2\nM,.5,0,0\nL,0,.5,.8\n"))[0] == [0, 1, 2]


@quietly
@pytest.mark.parametrize(
    "text",
    [
        "id,stage,fate,n_j\n1,j,a,0\n2,j,dead,0\n3,a,a,3\n4,a,dead,1\n",
        "id,stage,fate,j\n1,j,a,0\n2,j,D,0\n3,a,a,3\n4,a,D,1\n",
        "id,stage2014,stage2015,j\n1,j,a,0\n2,j,dead,0\n3,a,a,3\n4,a,dead,1\n",
        "id,stage,surv,stage_next,j\n1,j,1,a,0\n2,j,0,NA,0\n3,a,1,a,3\n4,a,0,,1\n",
    ],
)
def test_census_records_in_other_words(read, text):
    assert cells(read(text)) == [[0, 2], [0.5, 0.5]]


@strictly
@pytest.mark.parametrize(
    "text",
    [
        "from,to,rate\nj,a,.5\na,j,2\na,a,.8\n\nj,a,.25\na,j,1.5\na,a,.7\n",
        "from,to,rate,dose\nj,a,.5,.1\na,j,2,.1\na,a,.8,.1\nj,a,.25,.2\na,j,1.5,.2\na,a,.7,.2\n",
        "element,2001,2002\na11,0,0\na12,2,1.5\na21,.5,.25\na22,.8,.7\n",
    ],
)
def test_several_models_are_kept_apart(saved, text):
    assert [*map(cells, lc.read_many(saved(text, "dat")).values())] == [WET, DRY]


def test_records_of_two_species_are_not_pooled(saved):
    text = "species,stage,fate,j\nP,j,j,2\nP,j,dead,0\nQ,j,dead,3\nQ,j,dead,1\n"
    assert {name: cells(one) for name, one in lc.read_many(saved(text)).items()} == {
        "P": [[1.5]],
        "Q": [[2]],
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("age,Number alive,Number of offspring\n0,100,0\n1,50,60\n2,20,70\n", "whole cohort"),
        ("stage,annual survival,duration (months),fecundity\nj,.3,12,0\na,.8,Inf,2\n", "one unit"),
        ("stage,survival to next stage,duration,fecundity\nj,.3,3,0\na,.8,2,2\n", "whole stage"),
        ("stage,fate,stems,j\nj,a,5,0\nj,dead,5,0\na,a,8,16\na,dead,2,4\n", "tallies"),
        (",j,a,dead\nj,2,3,0\na,3,4,0\ndead,4,1,0\n", "tallies"),
    ],
)
def test_numbers_that_are_no_rates_for_one_step_are_refused(read, text, cause):
    with pytest.raises(lc.ModelError, match=cause):
        read(text, timing="fixed")


def test_the_dead_as_a_stage_are_named(read):
    with pytest.warns(UserWarning, match="growth rate is at least 1"):
        read(",a,dead\na,.8,0\ndead,.2,1\n")


@strictly
@pytest.mark.parametrize(
    ("down", "across"),
    [
        ("Stage in 2019", "Stage in 2020"),
        ("Initial stage", "Final stage"),
        ("Transition from:", "Transition to:"),
        ("From life stage", None),
    ],
)
def test_captions_on_both_edges_give_the_direction(workbook, down, across):
    rows = [[None, across], [down, "j", "a"], ["j", 0, 0.5], ["a", 2, 0.8]]
    assert cells(workbook(model=rows)) == WET
    rows = [[None, down], [across, "j", "a"], ["j", 0, 2], ["a", 0.5, 0.8]]
    assert cells(workbook(model=rows)) == WET


@strictly
def test_names_of_several_words_in_aligned_text(read):
    text = (
        "             small plant  large plant\nsmall plant  0            2\nlarge plant  .5   .8"
    )
    assert read(text, "txt").stages == ("small plant", "large plant")
    assert cells(read(text, "txt")) == WET
    text = "Age class   lx   mx\n0   1   0\n1   .5   3\n"
    assert lc.growth_rate(read(text, "txt")) == pytest.approx(1.5)
    with pytest.raises(lc.ModelError, match="more words than the table has columns"):
        read("Age (yr) lx mx ex\n0 1 1 2\n1 .5 .4 1\n", "txt")


@strictly
def test_merged_cells_over_the_headings_of_a_life_table(book):
    rows = [["Age", "Survival", None, "Births"], [None, "lx", "px", "mx"], [0, 1, 0.5, 0]]
    path = book({"table": [*rows, [1, 0.5, 0, 3]]}, merged=["A1:A2", "B1:C1"])
    assert lc.growth_rate(lc.read(path)) == pytest.approx(1.5)
