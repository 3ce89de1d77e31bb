"""The explorer as its readers use it, and `explore` as its authors call it."""

import re
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest

import lcgraph as lc
from lcgraph.pages.explorer_data import sliders
from tests.cases import PUBLISHED, ROOT, build, cycle_of
from tests.demography.test_frequency import two_sexes
from tests.pages.browser import page_errors

JAY, OWL = lc.example("scrub_jay"), lc.example("spotted_owl")
TERRITORIES = lc.example("territory_growth")
DELAYED = cycle_of(
    ("young", "adult", {"survival_per_step": "s", "duration": "alpha"}),
    ("adult", "adult", {"survival": "P"}),
    ("adult", "young", {"fertility": "F"}),
    **{"s": 0.7, "P": 0.8, "alpha": 3, "m": 2, "F": "m / 2"},
)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The page of a life cycle, written once."""
    written, folder = {}, tmp_path_factory.mktemp("pages")

    def file_of(cycle):
        if cycle not in written:
            written[cycle] = lc.explore(cycle, folder / f"{len(written)}.html").path
        return written[cycle]

    return file_of


@pytest.fixture(scope="module")
def tab(browser):
    page = browser.new_context(permissions=["clipboard-read", "clipboard-write"]).new_page()
    page.complaints = []
    page.on("pageerror", lambda error: page.complaints.append(error))
    page.on("console", lambda message: page.complaints.append(message.text))
    page.on("dialog", lambda dialog: (page.complaints.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda r: r.is_navigation_request() or page.complaints.append(r.url))
    yield page
    page.context.close()


@pytest.fixture
def show(tab, files):
    """Open a life cycle's page. No test may see a request, a logged message or an error."""

    def opened(cycle, address="", size=(1280, 800)):
        tab.goto("about:blank")
        tab.set_viewport_size({"width": size[0], "height": size[1]})
        tab.goto(files(cycle).as_uri() + address)
        return tab

    tab.complaints.clear()
    yield opened
    assert tab.complaints == []


def box(page, name):
    return page.locator(f"input[type=number][name={name}]")


def row(page, name):
    return page.locator(f"[data-parameter={name}]")


def note(page, name):
    return row(page, name).locator(".note").inner_text()


def output(page, name="growth_rate"):
    value = page.get_attribute(f'[data-output="{name}"]', "data-value")
    return float(value) if value else None


def by_arc(page, expression, selector="[data-arc]"):
    """An expression of the group `g`, for each arc in order."""
    order = "(a, b) => a.dataset.arc - b.dataset.arc"
    return page.eval_on_selector_all(selector, f"all => all.sort({order}).map(g => {expression})")


def lit_arcs(page):
    return by_arc(page, "Number(g.dataset.arc)", "[data-arc].lit")


def assert_shows(page, cycle):
    assert {name: e for name, e in page_errors(page, cycle).items() if not e < 1e-8} == {}


def saved(page, button, path):
    with page.expect_download() as download:
        page.click(button)
    download.value.save_as(path)
    assert download.value.suggested_filename.endswith(path.suffix)
    return path


def test_boxes_and_sliders_drive_every_number_and_reset_restores_them(show):
    page = show(JAY)
    assert_shows(page, JAY)
    assert re.match(r"PE matters most.*raises λ by 0\.66%", page.inner_text("#verdict"))
    box(page, "P1").fill("0.4567")
    row(page, "mE").locator("[type=range]").fill("1.5")
    assert box(page, "mE").input_value() == "1.5"
    assert_shows(page, JAY.with_parameters(P1=0.4567, mE=1.5))
    assert page.locator(".was").first.inner_text() == "was 1.003"
    assert page.get_attribute("#chart .before", "points") != page.get_attribute(".total", "points")
    row(page, "mE").get_by_text("was 1").click()
    assert_shows(page, JAY.with_parameters(P1=0.4567))
    page.click("#reset")
    assert_shows(page, JAY)
    assert (box(page, "P1").input_value(), page.locator(".was").first.inner_text()) == ("0.339", "")
    assert "#" not in page.url


def test_dragging_a_slider_moves_the_growth_rate_before_it_is_let_go(show):
    page = show(JAY)
    track = row(page, "PE").locator("[type=range]").bounding_box()
    page.mouse.move(track["x"] + 0.8 * track["width"], track["y"] + track["height"] / 2)
    page.mouse.down()
    page.mouse.move(track["x"] + 0.3 * track["width"], track["y"], steps=30)
    value = float(box(page, "PE").input_value())
    assert value == pytest.approx(0.3, abs=0.04)
    assert output(page) == pytest.approx(lc.growth_rate(JAY.with_parameters(PE=value)))
    page.mouse.up()
    page.wait_for_url(f"**#PE={value}")


@pytest.mark.parametrize("measure", ["elasticity", "sensitivity", "rate"])
def test_widths_and_labels_follow_the_chosen_measure(show, measure):
    page = show(JAY)
    page.check(f"[value={measure}]")
    box(page, "B2").fill("0.2")
    expected = lc.arc_sensitivity(JAY.with_parameters(B2=0.2))[measure]
    assert by_arc(page, "g.textContent") == [f"{value:.3f}" for value in expected]
    widths = by_arc(page, "Number(g.querySelector('path').getAttribute('stroke-width'))")
    assert np.corrcoef(widths, expected)[0, 1] > 0.999


_COLLISIONS = """() => {
  const labels = [...document.querySelectorAll("[data-arc] text")].map((text) => {
    const { x, width } = text.getBBox();
    return { text: text.textContent, x, width, y: text.y.baseVal[0].value - 5.5, height: 5.5 };
  });
  const shapes = document.querySelectorAll(
    "#drawing g:not(.glow, [data-cluster]) > :is(path, polygon, ellipse):not(.target)");
  const ink = [...shapes].flatMap((shape) =>
    Array.from({ length: shape.getTotalLength() }, (_, along) => {
      const { x, y } = shape.getPointAtLength(along);
      const half = shape.getAttribute("stroke-width") / 2;
      return { x: x - half, y: y - half, width: 2 * half, height: 2 * half };
    }));
  return labels.filter((a) => {
    return [...ink, ...labels].some((b) => a !== b && a.x < b.x + b.width && b.x < a.x + a.width &&
      a.y < b.y + b.height && b.y < a.y + a.height);
  }).map((label) => label.text);
}"""


@pytest.mark.parametrize(
    ("name", "address"),
    [
        ("scrub_jay", "#mE=123456&mN=54321&view.arcs=rate"),
        ("scrub_jay", "#PE=0.1&B2=0.00001&view.arcs=sensitivity"),
        ("albatross", "#view.arcs=sensitivity"),
        ("herring_gull", "#view.arcs=rate"),
    ],
)
def test_labels_stay_clear_of_lines_and_of_each_other(show, name, address):
    page = show(build(PUBLISHED[name]), address)
    assert all(by_arc(page, "g.textContent"))
    assert page.evaluate(_COLLISIONS) == []


def test_the_projection_starts_from_typed_counts(show):
    page = show(DELAYED)
    page.fill("[data-count=young]", "7.5")
    page.fill("[data-count=adult]", "0")
    page.fill("#steps", "55")
    assert_shows(page, DELAYED)
    assert output(page, "final_total") == pytest.approx(
        lc.project(DELAYED, [7.5, 0], 55).iloc[-1].sum()
    )
    linear = page.get_attribute("#chart .total", "points")
    page.check("#logarithmic")
    assert page.get_attribute("#chart .total", "points") != linear
    for selector, text, words in [
        ("[data-count=young]", "-1", "young a count of 0 or more"),
        ("#steps", "2.5", "whole number of steps"),
    ]:
        page.fill(selector, text)
        assert words in page.inner_text("#projection .reason")
        assert output(page, "final_total") is None


def test_pointing_lights_arcs_and_tells_their_numbers(show):
    page = show(JAY)
    row(page, "mN").hover()
    assert lit_arcs(page) == [i for i, arc in enumerate(JAY.arcs) if "mN" in arc.rate]
    page.locator("[data-loop]").nth(1).hover()
    assert lit_arcs(page) == sorted(lc.loops(JAY)["arcs"][1])
    page.hover('[data-arc="1"] text')
    card, arc = page.inner_text("#card"), lc.arc_sensitivity(JAY).iloc[1]
    for part in (JAY.arcs[1].rate, arc.target, f"{arc.rate:.4g}", f"{arc.elasticity:.4g}"):
        assert part in card
    assert page.locator("li.lit .name").all_inner_texts() == ["P1", "B1", "B2"]
    page.hover("h1")
    assert (lit_arcs(page), page.is_visible("#card")) == ([], False)


def test_terms_are_explained_and_parameters_ranked(show):
    page = show(JAY)
    for button in page.locator(".help").all():
        button.press("Enter")
        assert len(page.inner_text(":popover-open")) > 100
        page.keyboard.press("Escape")
    page.check("#ranked")
    ranked = lc.parameter_sensitivity(JAY)["elasticity"].abs().sort_values(ascending=False)
    assert page.locator("#parameters .name").all_inner_texts() == list(ranked.index)
    small = page.locator("#drawing").bounding_box()["height"]
    page.click("#enlarge")
    assert page.locator("#drawing").bounding_box()["height"] > small


def test_the_keyboard_reaches_everything(show):
    page, stops = show(OWL), []
    for _ in range(page.locator("a, button, input, [tabindex]").count()):
        page.keyboard.press("Tab")
        stops.append(page.evaluate("document.activeElement.cloneNode().outerHTML"))
    for wanted in [
        *("reset", "copy-link", "save-figure", "save-model", "view-arcs", "data-arc", "steady"),
        *('name="Pa"', 'aria-label="Pa"', "data-count", '"steps"', "data-loop", "popovertarget"),
    ]:
        assert any(wanted in stop for stop in stops), wanted
    page.locator("#verdict a").first.press("Enter")
    page.keyboard.press("ArrowLeft")
    box(page, "s1").press("ArrowUp")
    assert_shows(page, OWL.with_parameters(Pa=0.941, s1=0.711))
    page.locator('[data-arc="0"]').press("ArrowRight")
    assert (lit_arcs(page), page.is_visible("#card")) == ([1], True)
    page.keyboard.press("Escape")
    assert not page.is_visible("#card")
    page.locator("[data-loop]").first.press("ArrowDown")
    assert lit_arcs(page) == sorted(lc.loops(OWL)["arcs"][1])
    page.locator("[value=elasticity]").press("ArrowRight")
    assert "view.arcs=sensitivity" in page.evaluate("location.hash")


@pytest.mark.parametrize(
    ("cycle", "name"), [(JAY, "PE"), (JAY, "B2"), (OWL, "m"), (DELAYED, "alpha"), (DELAYED, "m")]
)
def test_a_button_finds_the_steady_value(show, cycle, name):
    page = show(cycle)
    row(page, name).locator(".steady").click()
    assert float(box(page, name).input_value()) == pytest.approx(lc.solve(cycle, name), rel=1e-9)
    assert output(page) == pytest.approx(1, abs=1e-11)


def test_a_button_says_when_no_value_will_do(show):
    page = show(OWL, "#Pa=0.5")
    row(page, "s1").locator(".steady").click()
    assert re.search("No possible value.*above 1", note(page, "s1"))
    assert box(page, "s1").input_value() == "0.71"
    page = show(JAY, "#PE=0.5")
    row(page, "B4").locator(".steady").click()
    assert "No value of B4" in note(page, "B4")


def test_a_trade_off_gives_the_nearer_value_and_names_the_other(show):
    page = show(cycle_of(("a", "a", {"survival": 0.5, "fertility": "4 * x * (1 - x)"}), x=0.6))
    row(page, "x").locator(".steady").click()
    assert float(box(page, "x").input_value()) == pytest.approx(0.5 + 8**-0.5)
    assert "0.1464" in note(page, "x")


def test_an_impossible_setting_is_said_beside_its_cause_and_leaves_no_number(show):
    page = show(JAY)
    box(page, "P1").fill("0.4")
    for text, words in [("1.2", "is negative"), ("", "Type a number")]:
        box(page, "B2").fill(text)
        assert words in note(page, "B2")
        assert note(page, "P1") == ""
        shown = page.eval_on_selector_all(
            "[data-value]", "all => all.map(e => e.dataset.value + e.textContent).join('')"
        )
        assert not re.search(r"\d", shown + page.inner_text("#verdict") + page.inner_text("#chart"))
        assert page.is_disabled("#save-model")
    box(page, "B2").fill("0.521")
    box(page, "PE").fill("1.05")
    assert "Survival out of experienced is 1.05" in note(page, "PE")
    assert_shows(page, JAY.with_parameters(P1=0.4, PE=1.05))


def test_an_undefined_quantity_is_said_beside_its_cause(show):
    page = show(DELAYED)
    box(page, "alpha").fill("2.5")
    assert "fractional duration" in note(page, "alpha")
    assert "fractional duration" in page.inner_text("#stages .reason")
    assert_shows(page, DELAYED.with_parameters(alpha=2.5))
    page.click("#reset")
    box(page, "m").fill("0")
    assert "Survival alone sets λ" in note(page, "m")
    assert (output(page), output(page, "generation_time_stable")) == (pytest.approx(0.8), None)


def test_a_link_shares_the_settings(show):
    page = show(OWL)
    box(page, "Pa").fill("0.9")
    page.fill("[data-count=adult]", "12")
    page.fill("#steps", "8")
    page.check("[value=rate]")
    page.check("#logarithmic")
    page.click("#copy-link")
    page.wait_for_selector("text=Copied")
    link = page.evaluate("navigator.clipboard.readText()")
    assert link == page.url
    before = page.inner_text("body").replace("Copied", "Copy link"), page.inner_html("#chart")
    page = show(OWL, link[link.index("#") :])
    page.wait_for_function("expected => chart.innerHTML === expected", arg=before[1])
    assert page.inner_text("body") == before[0]
    page.evaluate("location.hash = 'm=0.3&unknown=1&__proto__=2&view.arcs=nothing'")
    page.wait_for_url("**#m=0.3")
    assert_shows(page, OWL.with_parameters(m=0.3))
    assert "Type a number" in note(show(OWL, "#m=many"), "m")


def test_the_saved_model_is_the_changed_model_with_all_its_attributes(show, tmp_path):
    graph = nx.MultiDiGraph(name="Two\n[parameters]\nlines", newborn_age=0, notes={"by": "us"})
    graph.add_node("adult", cluster="isle", label="Adults")
    graph.add_edge("adult", "adult", survival="φ", group="stay")
    graph.add_edge("adult", "adult", fertility="F", via="adult", max_offspring=1, source_page=7)
    cycle = lc.LifeCycle(graph, {"φ": 0.9, "F": "φ * m", "m": 0.3, "unused": 1})
    page = show(cycle)
    changes = {"φ": 0.123456789012345, "m": 1e-7, "unused": 1e20}
    for name, value in changes.items():
        box(page, name).fill(repr(value))
    reopened = lc.read(saved(page, "#save-model", tmp_path / "changed.toml"))
    assert reopened == cycle.with_parameters(changes)
    assert nx.utils.graphs_equal(
        reopened.to_networkx(), cycle.with_parameters(changes).to_networkx()
    )


def test_the_saved_figure_is_the_graph_as_it_stands(show, tmp_path):
    page = show(JAY, "#PE=0.7")
    root = ElementTree.parse(saved(page, "#save-figure", tmp_path / "figure.svg")).getroot()
    changed = JAY.with_parameters(PE=0.7)
    labels = {int(g.get("data-arc")): "".join(g.itertext()) for g in root.findall("*[@data-arc]")}
    assert root.tag == "{http://www.w3.org/2000/svg}svg"
    assert labels == dict(enumerate(map("{:.3f}".format, lc.arc_sensitivity(changed).elasticity)))
    assert [g.get("data-stage") for g in root.findall("*[@data-stage]")] == list(JAY.stages)
    assert f"λ = {lc.growth_rate(changed):.3f}" in "".join(root.itertext())
    assert root.findall(".//*[@class]") == []


def test_a_bare_matrix_gets_a_slider_for_each_rate(show):
    matrix = lc.from_matrix("[0 2; .5 .5]")
    page = show(matrix)
    box(page, "rate_2_to_1").fill("3")
    assert_shows(page, lc.parameterize(matrix).with_parameters(rate_2_to_1=3))
    assert "does not mark its births" in page.inner_text("#key-figures")


def test_a_density_dependent_model_shows_where_it_ends(show):
    page = show(TERRITORIES)
    box(page, "M").fill("50")
    assert output(page, "equilibrium_total") == pytest.approx(50 * 0.8 / 0.5, rel=1e-9)
    assert output(page, "equilibrium_elasticity:M") == pytest.approx(1)
    assert page.locator("[data-output=growth_rate], .steady:visible").count() == 0
    box(page, "b").fill("0.3")
    assert output(page, "equilibrium_total") == 0


def test_a_two_sex_model_has_a_growth_rate_and_a_steady_value(show):
    page = show(cycle := two_sexes())
    box(page, "p").fill("0.6")
    assert_shows(page, cycle.with_parameters(p=0.6))
    row(page, "k").locator(".steady").click()
    expected = lc.solve(cycle.with_parameters(p=0.6), "k")
    assert float(box(page, "k").input_value()) == pytest.approx(expected, rel=1e-8)


def test_sites_are_named_rows_and_all_of_a_site_s_arcs_light(show):
    moves = {("north", "south"): "d", ("south", "north"): "d"}
    cycle = lc.combine({"north": OWL, "south": OWL}, moves).with_parameters(d=0.1)
    page = show(cycle, "#m_south=0.5")
    assert_shows(page, cycle.with_parameters(m_south=0.5))
    assert page.locator("[data-cluster]").all_text_contents() == ["north", "south"]
    row(page, "Pa_north").hover()
    assert lit_arcs(page) == [i for i, arc in enumerate(cycle.arcs) if "Pa_north" in arc.rate]


def test_a_box_hides_the_rounding_of_its_value(show):
    page = show(cycle_of(("a", "a", {"survival": "P"}), P=0.1 + 0.2))
    assert (box(page, "P").input_value(), page.is_visible(".undo")) == ("0.3", False)


def test_names_stay_text(show, tmp_path):
    stages = [
        "</script><script>alert(1)</script>",
        "\"a\" 'b' <!-- &amp;",
        "constructor",
        "__proto__",
    ]
    graph = nx.DiGraph(name="</title><img src=x onerror=alert(2)> {{ 7 * 7 }}")
    rates = ["constructor", "__proto__", "toString"]
    for source, target, rate in zip(stages, stages[1:], rates, strict=False):
        graph.add_edge(source, target, survival=rate, label="<b>")
    graph.add_edge(stages[-1], stages[0], fertility="location")
    cycle = lc.LifeCycle(graph, dict.fromkeys([*rates, "location"], 0.5))
    page = show(cycle, "#__proto__=0.25")
    box(page, "constructor").fill("0.75")
    changed = cycle.with_parameters({"__proto__": 0.25, "constructor": 0.75})
    assert_shows(page, changed)
    assert page.title() == page.inner_text("h1") == graph.name
    for stage in stages:
        assert stage in page.locator("#stages").text_content()
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)
    assert lc.read(saved(page, "#save-model", tmp_path / "names.toml")) == changed


def test_a_model_that_no_file_can_hold_says_so(show):
    page = show(cycle_of((("a", 1), ("a", 1), {"survival": "P"}), P=0.5))
    assert output(page) == pytest.approx(0.5)
    assert page.is_disabled("#save-model")
    assert "names stages by text" in page.get_attribute("#save-model", "title")


@pytest.mark.parametrize("size", [(1280, 720), (920, 720), (390, 780), (780, 390)], ids=str)
def test_the_graph_and_the_growth_rate_are_in_view_from_the_last_slider(show, size):
    page = show(build(PUBLISHED["albatross"]), size=size)
    slider = page.locator("[type=range]").last
    slider.click()
    for part in (slider, page.locator("#drawing"), page.locator("[data-output=growth_rate]")):
        place = part.bounding_box()
        assert 0 <= place["y"] <= size[1] - place["height"]
    assert page.locator("#drawing").bounding_box()["height"] > 180
    assert page.evaluate("document.documentElement.scrollWidth") <= size[0]


def test_the_panels_go_beside_a_tall_graph_and_under_a_wide_one(show):
    page = show(JAY, size=(1600, 600))
    assert page.locator("#panels").bounding_box()["x"] > 1000
    page.set_viewport_size({"width": 1210, "height": 1100})
    page.wait_for_function("panels.getBoundingClientRect().x < 500")


def test_print_has_the_numbers_and_the_terms_but_no_buttons(show):
    page = show(JAY)
    page.emulate_media(media="print")
    text, buttons = page.inner_text("body"), page.locator("button:visible").count()
    page.emulate_media(media="screen")
    assert buttons == 0
    assert all(part in text for part in ("1.003", "0.543", "matters most", "line of descent"))


def test_a_notebook_shows_the_page_inline(show):
    page = show(OWL)
    page.set_content(lc.explore(OWL, initial={"adult": 40}, steps=5)._repr_html_())
    frame = page.frame_locator("iframe")
    frame.locator("[name=Pa]").fill("0.9")
    total = frame.locator("[data-output=final_total]").get_attribute("data-value")
    expected = lc.project(OWL.with_parameters(Pa=0.9), {"adult": 40}, 5).iloc[-1].sum()
    assert float(total) == pytest.approx(expected)


def test_the_page_is_small_and_always_the_same(files):
    assert files(JAY).stat().st_size < 300_000
    assert lc.explore(JAY).html == files(JAY).read_text(encoding="utf-8")


def test_the_gallery_has_the_present_page():
    """If not, run gallery/explorer.py in gallery/pictures. The layout may differ by machine."""
    kept = (ROOT / "gallery/pictures/scrub_jay_explorer.html").read_text(encoding="utf-8")
    drawn = re.compile(r'<div id="drawing">.*?</div>|id="data">.*?</script>', re.DOTALL)
    assert drawn.sub("", kept).splitlines() == drawn.sub("", lc.explore(JAY).html).splitlines()


def test_ranges_are_sensible_or_as_given():
    ranges = {name: tuple(slider) for name, slider in sliders(DELAYED, {"P": (0.5, 0.9)}).items()}
    assert ranges == {
        "s": (0, 1, 0.001),
        "P": (0.5, 0.9, 0.0001),
        "alpha": (1, 10, 1),
        "m": (0, 5, 0.01),
    }
    assert [name for name, slider in sliders(JAY, None).items() if slider.high != 1] == ["mN", "mE"]
    crowded = cycle_of(("a", "a", {"survival": "g * (1 - c * count(a))"}), g=0.9, c=0.001, b=-2)
    assert [slider[:2] for slider in sliders(crowded, None).values()] == [
        (0, 1),
        (0, 0.002),
        (-5, 5),
    ]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"ranges": {"Q": (0, 1)}}, "no parameter 'Q'"),
        ({"ranges": {"F": (0, 1)}}, "follows from its formula"),
        ({"ranges": {"P": (1, 0)}}, "lower one first"),
        ({"ranges": {"P": 1}}, r"Give \(low, high\)"),
        ({"ranges": {"P": (0, np.inf)}}, "not finite"),
        ({"ranges": [0, 1]}, "Give a mapping"),
        ({"initial": {"old": 1}}, "no stage 'old'"),
        ({"steps": 0}, "1 or more"),
        ({"steps": 5000}, "at most 1,000"),
        ({"path": "page.pdf"}, "suffix .html"),
        ({"cycle": DELAYED.to_networkx().edge_subgraph([])}, "no stages"),
        ({"cycle": cycle_of(("a", "a", {"survival": "P"}))}, "No value is given"),
        ({"cycle": lc.from_matrix(np.full((50, 50), 0.01))}, "at most 2,000"),
    ],
)
def test_bad_arguments_leave_the_old_file(arguments, words, tmp_path):
    path = tmp_path / "page.html"
    path.write_text("old")
    with pytest.raises(lc.LifeCycleError, match=words):
        lc.explore(**{"cycle": DELAYED, "path": path} | arguments)
    assert path.read_text() == "old"
