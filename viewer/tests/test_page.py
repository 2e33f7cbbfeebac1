"""The viewer in a real browser. The model is the logistic map, whose cycles are known in closed form."""

import csv
import math
import re

from playwright.sync_api import expect
from pypdf import PdfReader

LOGISTIC = """
parameters = { r = 3, gain = 1, spare = 0 }
initial = { x = 0.3, y = 0 }
equations = { x = "0", y = "x - y + spare" }
pulse = [{ every = 1, set = { x = "gain*r*x*(1 - x)" } }]
"""
PLANE = "--sweep r=2.6:3.9:27 --sweep spare=0:1:11 --device cpu --no-plot -o r"
SMALL_WINDOW = {"width": 820, "height": 520}


def settle(page, source):
    expect(page.locator("#status")).to_have_text(re.compile(f"^{source}$"))


def open_view(project, page, command=f"map m.toml {PLANE}", scenario=LOGISTIC):
    project.write("m.toml", scenario)
    project.run(command)
    page.goto(project.view("r"))
    expect(page.locator("#status")).to_contain_text("stored cells")
    expect(page.locator("#plot")).to_have_attribute("aria-busy", "false")


def place(page, across, up):
    box = page.locator("#plot").bounding_box()
    return box["x"] + across * box["width"], box["y"] + (1 - up) * box["height"]


def value(page, name):
    return page.locator("#values dl > div").filter(has=page.get_by_text(name, exact=True)).locator("dd")


def pointed_r(page):
    return float(re.match(r"r = ([\d.]+)", page.locator("#values h2").inner_text())[1])


def colour_at(page, across, up):
    script = """([across, up]) => {
        const canvas = new OffscreenCanvas(500, 500).getContext("2d");
        canvas.drawImage(document.getElementById("picture"), 0, 0, 500, 500);
        return [...canvas.getImageData(500 * across, 500 * (1 - up), 1, 1).data].slice(0, 3);
    }"""
    return page.evaluate(script, [across, up])


def test_the_map_loads_with_axes_and_a_legend_and_tells_a_cells_values(project, page):
    open_view(project, page)
    settle(page, "27 . 11 stored cells")
    expect(page.locator("#x-label")).to_have_text("r")
    expect(page.locator("#x-ticks")).to_contain_text("3.4")
    expect(page.locator("#key")).to_contain_text(re.compile("order 1.*order 2.*order 4.*chaotic"))
    assert [colour_at(page, 0.1, 0.5), colour_at(page, 0.46, 0.5)] == [[0x88, 0xCC, 0xEE], [0x33, 0x22, 0x88]]
    page.mouse.move(*place(page, 0.6 / 1.3, 0.3))
    expect(page.locator("#values h2")).to_have_text("r = 3.2, spare = 0.3")
    expect(value(page, "order")).to_have_text("2")
    page.mouse.move(*place(page, 0.4 / 1.3, 0.3))
    expect(page.locator("#values")).to_contain_text("In doubt, marginal")

    page.select_option("#column", "lyapunov")
    expect(page.locator("#key .bar")).to_contain_text("largest Lyapunov exponent")


def test_zooming_computes_afresh_and_leaves_the_result_alone(project, page):
    page.set_viewport_size(SMALL_WINDOW)
    open_view(project, page)
    before, frames = project.files("r"), []
    page.on("response", lambda answer: "frame" in answer.url and frames.append(answer))
    flip = 1 + math.sqrt(6)
    page.mouse.move(*place(page, (flip - 2.6) / 1.3, 0.5))
    page.mouse.wheel(0, -700)
    settle(page, r"\d{3} . \d{3} cells computed afresh")
    assert len(frames) >= 3

    # Both sides of the flip lie within one stored cell.
    for offset, order in [(-0.03, "2"), (0.03, "4")]:
        page.mouse.move(*place(page, (flip - 2.6) / 1.3 + offset, 0.5))
        expect(value(page, "order")).to_have_text(order)
        assert abs(pointed_r(page) - flip) < 0.01

    ticks = page.locator("#x-ticks").inner_text()
    page.mouse.down()
    page.mouse.move(*place(page, 0.1, 0.5), steps=3)
    page.mouse.up()
    expect(page.locator("#x-ticks")).not_to_have_text(ticks, use_inner_text=True)
    page.click("#home")
    settle(page, "27 . 11 stored cells")
    assert project.files("r") == before


def test_a_click_gives_the_cycles_multiplier_and_commands_that_redo_it(project, page):
    open_view(project, page)
    page.mouse.click(*place(page, 0.6 / 1.3, 0.5))
    # Of the cycle of order 2, 4 + 2r - r^2; and y's, exp(-2).
    expect(page.locator("#multipliers")).to_have_text("Multipliers: 0.16; 0.135335")
    titles = [image.get_attribute("alt") for image in page.locator("#point img").all()]
    assert titles == ["Time series", "Phase portrait", "Floquet multipliers"]
    simulate, orbit = page.locator("#point pre").all_inner_texts()
    (project.folder / "m.toml").unlink()
    project.shell(simulate)
    [row] = csv.DictReader(project.shell(f"{orbit} --csv -").splitlines())
    assert abs(float(row["multiplier_re"]) - 0.16) < 1e-8


def test_a_click_finds_the_cycle_of_a_diagram_that_counts_maxima_and_pulses(project, page):
    scenario = LOGISTIC.replace("x - y + spare", "x - y + sin(2*pi*t)")
    open_view(project, page, "bifurcation m.toml --sweep r=3.1:3.3:3 --maxima y --no-plot -o r", scenario)
    page.mouse.click(*place(page, 0.5, 0.5))
    expect(page.locator("#multipliers")).to_have_text("Multipliers: 0.16; 0.135335")


def test_a_fixed_parameter_is_changed_and_the_view_is_kept_as_a_figure_and_a_study(project, page):
    page.set_viewport_size(SMALL_WINDOW)
    open_view(project, page)
    page.mouse.click(*place(page, 0.46, 0.5))
    expect(page.locator("#multipliers")).to_be_visible()
    page.click("#fixed summary")
    page.fill("input[name=gain]", "0.75")
    page.keyboard.press("Enter")
    settle(page, r"\d{3} . \d{3} cells computed afresh")
    expect(page.locator("#key")).to_have_text("order 1")
    expect(page.locator("#point")).to_be_empty()

    page.select_option("#format", "pdf")
    with page.expect_download() as download:
        page.click("#save")
    assert "gain = 0.75" in PdfReader(download.value.path()).pages[0].extract_text()

    page.click("#zoom-in")
    page.click("#copy")
    expect(page.locator("#study")).to_contain_text("[study.view-1]")
    project.write("m.toml", LOGISTIC + page.evaluate("navigator.clipboard.readText()"))
    first, *_, last = csv.DictReader(project.run("run m.toml view-1 --no-plot --csv -").splitlines())
    assert [first["r"], last["r"], last["spare"], last["order"]] == ["2.925", "3.575", "0.75", "1"]


def test_a_slider_moves_through_a_further_sweep(project, page):
    open_view(project, page, f"map m.toml {PLANE} --sweep gain=1,0.5")
    expect(page.locator("#sliders output")).to_have_text("0.5")
    expect(page.locator("#key")).to_have_text("order 1")
    page.locator("#sliders input").press("ArrowRight")
    expect(page.locator("#sliders output")).to_have_text("1")
    expect(page.locator("#key")).to_contain_text("chaotic")


def test_a_diagram_is_zoomed_and_clicked_by_keyboard_in_a_narrow_window(project, page):
    page.set_viewport_size({"width": 360, "height": 700})
    open_view(project, page, "bifurcation m.toml --sweep r=3.4:3.7:61 --device cpu --no-plot -o r")
    page.locator("#plot").focus()
    for key in ["ArrowLeft"] * 3 + ["+"]:
        page.keyboard.press(key)
    settle(page, r"\d{3} cells computed afresh")
    page.keyboard.press("Enter")
    expect(value(page, "order")).to_have_text("4")
    expect(page.locator("#multipliers")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_result_fills_in_as_its_tiles_arrive(project, page):
    open_view(project, page, f"map m.toml {PLANE} --tile 99 --tiles 0")
    expect(page.locator("#status")).to_contain_text("1 of 3 tiles")
    expect(page.locator("#key")).to_have_text(re.compile("order 1.*not computed"))
    page.mouse.move(*place(page, 0.98, 0.5))
    expect(page.locator("#values")).to_contain_text("has not been computed")
    project.run("resume r --no-plot")
    settle(page, "27 . 11 stored cells")
    expect(page.locator("#key")).to_contain_text("chaotic")
    expect(page.locator("#key")).not_to_contain_text("not computed")


def test_titles_and_names_stay_text(project, page):
    markup = "</title><img src=x onerror=alert(1)><script>alert(2)</script>&amp; TOKEN"
    labels = f"title = '{markup}'\nlabels = {{ r = '{markup}', gain = '{markup}', x = '{markup}' }}\n"
    dialogs, requests = [], []
    page.on("dialog", lambda dialog: dialogs.append(dialog))
    page.on("request", lambda request: requests.append(request.url))
    open_view(project, page, scenario=labels + LOGISTIC)
    page.select_option("#column", "x_max")
    expect(page.locator("#key")).to_contain_text(f"greatest {markup}")
    page.mouse.click(*place(page, 0.46, 0.5))
    expect(page.locator("#point img")).to_have_count(3)
    expect(page).to_have_title(markup)
    for part in ["#title", "#x-label", "#parameters"]:
        expect(page.locator(part)).to_contain_text(markup)
    assert not dialogs and page.locator("body script, img[src=x]").count() == 0
    assert all(re.match(r"(blob:)?http://127\.0\.0\.1:|data:", url) for url in requests)


def test_a_result_with_no_grid_shows_its_figures(project, page):
    project.run("simulate algae-fish --no-plot -o r")
    page.goto(project.view("r"))
    expect(page.locator("#figures img")).to_have_count(2)
