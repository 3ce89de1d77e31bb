import json
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pypdf
import pytest
import sympy
from matplotlib.figure import Figure
from matplotlib.image import imread

import lcgraph as lc
from tests.cases import cycle_of

SUFFIXES = ["svg", "pdf", "png", "dot", "tex"]
NAMES = ['"q"', "$x$", r"a\N", "<b>", "5%", "Été", "a&b", "{_}#"]


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@pytest.fixture(scope="module")
def awkward():
    pairs = zip(NAMES, NAMES[1:] + NAMES[:1], strict=True)
    edges = [(a, b, {"survival": "beta_1^2 * σ * (1 - P_a)"}) for a, b in pairs]
    edges.append((NAMES[0], NAMES[0], {"fertility": 1, "label": r"<i>\input{x}"}))
    return lc.draw(cycle_of(*edges), title="<T> & 100%", highlight=[0, 8])


@pytest.fixture(scope="module")
def jay():
    return lc.draw(lc.example("scrub_jay"), weight="elasticity")


def text_of_pdf(path):
    return pypdf.PdfReader(path).pages[0].extract_text()


def pdflatex(path):
    """Compile the file, and return the font of each letter on the page."""
    command = [
        "pdflatex",
        "-halt-on-error",
        "-no-shell-escape",
        rf"\showoutput\input{{{path.name}}}",
    ]
    subprocess.run(command, cwd=path.parent, check=True, capture_output=True)
    log = path.with_suffix(".log").read_text(encoding="latin-1")
    return {letter: font for font, letter in re.findall(r"^\.+\\(\w+/\S+) (\w)$", log, re.M)}


def svg_texts(source):
    return [
        "".join(text.itertext()) for text in ElementTree.fromstring(source).findall(".//{*}text")
    ]


def test_names_stay_text_in_svg(awkward):
    assert {*NAMES, "<T> & 100%", r"<i>\input{x}"} <= set(svg_texts(awkward._repr_svg_()))


def test_pdf_has_real_text_in_embedded_fonts(awkward, tmp_path):
    awkward.save(tmp_path / "a.pdf")
    assert all(name in text_of_pdf(tmp_path / "a.pdf") for name in NAMES)
    page = pypdf.PdfReader(tmp_path / "a.pdf").pages[0]
    assert (page.mediabox.width, page.mediabox.height) == pytest.approx(awkward.size, abs=0.01)
    for font in page["/Resources"]["/Font"].values():
        assert "/FontFile2" in font.get_object()["/DescendantFonts"][0]["/FontDescriptor"]


@needs("pdflatex")
def test_tikz_compiles_to_one_page_with_the_names(awkward, tmp_path):
    awkward.save(tmp_path / "a.tex")
    pdflatex(tmp_path / "a.tex")
    assert len(pypdf.PdfReader(tmp_path / "a.pdf").pages) == 1
    assert all(name in text_of_pdf(tmp_path / "a.pdf") for name in NAMES)
    assert awkward.to_tikz() in (tmp_path / "a.tex").read_text(encoding="utf-8")


@needs("dot")
def test_graphviz_keeps_the_layout_and_the_names(awkward, jay):
    def rendered(diagram, kind):
        source = diagram.to_graphviz().source.encode()
        return subprocess.run(["dot", f"-T{kind}"], input=source, capture_output=True, check=True)

    assert {*NAMES, r"<i>\input{x}"} <= set(svg_texts(rendered(awkward, "svg").stdout))
    result = rendered(jay, "json")
    assert result.stderr == b""
    theirs = np.array(
        [node["pos"].split(",") for node in json.loads(result.stdout)["objects"]], float
    )
    ours = np.array([np.reshape(box, (2, 2)).mean(axis=0) for box in jay.nodes.values()])
    assert theirs - theirs[0] == pytest.approx(ours - ours[0], abs=0.1)


def test_another_process_writes_the_same_bytes(jay, tmp_path):
    script = (
        "import lcgraph as lc; d = lc.draw(lc.example('scrub_jay'), weight='elasticity')\n"
        f"for suffix in {SUFFIXES}: d.save(f'other.{{suffix}}')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    settings = {"savefig.bbox": "tight", "font.size": 30, "text.usetex": True, "pdf.fonttype": 3}
    with matplotlib.rc_context(settings):
        before = dict(matplotlib.rcParams.copy())
        for suffix in SUFFIXES:
            jay.save(tmp_path / f"own.{suffix}")
            assert (tmp_path / f"own.{suffix}").read_bytes() == (
                tmp_path / f"other.{suffix}"
            ).read_bytes()
        assert dict(matplotlib.rcParams.copy()) == before


def test_png_has_the_asked_resolution_and_ink_in_every_label_box(jay, tmp_path):
    jay.save(tmp_path / "a.PNG", dpi=144, transparent=True)
    opacity = imread(tmp_path / "a.PNG", format="png")[::-1, :, 3]
    assert opacity.shape[::-1] == pytest.approx(np.multiply(jay.size, 2), abs=1)
    assert opacity[0, 0] == 0
    for arc in jay.arcs:
        x0, y0, x1, y1 = (round(2 * value) for value in arc.label_box)
        assert opacity[y0:y1, x0:x1].mean() > 0.1


def test_plot_draws_into_given_axes_and_scales_its_text(jay):
    sizes = []
    for inches in (3, 6):
        figure = Figure(figsize=(inches, inches))
        ax = figure.add_subplot()
        assert jay.plot(ax) is ax
        figure.draw_without_rendering()
        sizes.append(ax.texts[0].get_fontsize())
    assert sizes[1] == pytest.approx(2 * sizes[0])


def test_mono_has_no_colour_and_slides_have_large_type():
    condor = lc.example("condor")
    mono = lc.draw(condor, style="mono")._repr_svg_()
    assert "stroke-dasharray" in mono
    assert "#D55E00" not in mono
    assert 'font-size="14"' in lc.draw(condor, style="slide")._repr_svg_()


def test_an_unknown_suffix_is_refused(jay, tmp_path):
    with pytest.raises(lc.ModelError, match="'.svg'"):
        jay.save(tmp_path / "a.jpg")


def test_svg_groups_name_their_arcs_and_stages(awkward, jay):
    for diagram in (awkward, jay):
        groups = ElementTree.fromstring(diagram._repr_svg_()).findall("{*}g")
        stages = [group.get("data-stage") for group in groups if "data-stage" in group.attrib]
        assert stages == list(diagram.nodes)
        arcs = {int(g.get("data-arc")): g for g in groups if "data-arc" in g.attrib}
        assert sorted(arcs) == list(range(len(diagram.arcs)))
    for position, arc in enumerate(jay.arcs):
        assert arcs[position].find("{*}text").text == arc.text
        assert float(arcs[position].find("{*}path").get("stroke-width")) == round(arc.width, 2)


@needs("dot")
@pytest.mark.parametrize("formula", ["s**T_j", "a_1**(b_2**c_3)", "s**(T_j - 1) * count('a')"])
def test_graphviz_writes_well_formed_svg_for_a_script_in_a_script(formula):
    graph = lc.draw(cycle_of(("a", "a", {"survival": formula})), highlight=[0]).to_graphviz()
    assert formula[0] in "".join(svg_texts(graph.pipe(format="svg")))
    assert not re.search("<SU[BP]>((?!</SU).)*<SU[BP]>", graph.source)


@needs("pdflatex")
def test_a_highlighted_formula_is_bold_in_tikz(tmp_path):
    cycle = cycle_of(("a", "b", {"survival": "x_1 * y"}), ("b", "a", {"fertility": "z_2"}))
    for highlight in ([], [0]):
        lc.draw(cycle, highlight=highlight, legend=False).save(tmp_path / "a.tex")
        fonts = pdflatex(tmp_path / "a.tex")
        bold = {letter for letter, font in fonts.items() if re.search("/bx?/", font)}
        assert bold == ({"x", "1", "y"} if highlight else set())


@needs("pdflatex")
def test_the_latex_of_an_equation_with_greek_parameters_compiles(tmp_path):
    cycle = cycle_of(("a", "a", {"fertility": "β * σ_1 * Δ * μ0 * p_α * βmax", "duration": "α"}))
    equation = sympy.latex(lc.characteristic_equation(cycle))
    document = rf"\documentclass{{article}}\begin{{document}}${equation}$\end{{document}}"
    (tmp_path / "a.tex").write_text(document, encoding="utf-8")
    pdflatex(tmp_path / "a.tex")
    assert "β" in text_of_pdf(tmp_path / "a.pdf")


def test_saving_from_threads_leaves_the_users_settings_alone(jay, tmp_path):
    paths = [tmp_path / f"{turn}.{suffix}" for turn in range(4) for suffix in ("pdf", "png")]
    with matplotlib.rc_context(), ThreadPoolExecutor(4) as pool:
        expected = dict(matplotlib.rcParams.copy())
        jobs = [pool.submit(jay.save, path, dpi=40) for path in paths]
        for width, job in enumerate(jobs, 2):
            matplotlib.rcParams["lines.linewidth"] = expected["lines.linewidth"] = width
            job.result()
        assert dict(matplotlib.rcParams.copy()) == expected
    assert len({path.read_bytes() for path in paths}) == 2


def test_clusters_are_named_in_every_format(tmp_path):
    diagram = lc.draw(lc.combine(dict.fromkeys(["n&rth", "<south>"], lc.example("vireo"))))
    diagram.save(tmp_path / "a.pdf")
    assert {"n&rth", "<south>"} <= set(svg_texts(diagram._repr_svg_()))
    assert all(name in text_of_pdf(tmp_path / "a.pdf") for name in ("n&rth", "<south>"))
    assert r"n\&rth" in diagram.to_tikz()
    assert diagram.to_graphviz().source.count("subgraph cluster") == 2
