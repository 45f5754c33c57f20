import re

import pytest

from tests.report.examples import FLAT, log, report
from tests.rigs.chromium import LAPTOP, PHONE

MARKUP = "<img src=x onerror=alert(1)>{{7*7}}&amp;\"'<!--<script>"
A4_LESS_MARGINS_PX = (210 - 2 * 13) / 25.4 * 96
OVERHANG = """() => Math.max(...[...document.querySelectorAll("svg.main-svg, table")].map(
    (one) => one.getBoundingClientRect().right
        - one.closest(".run, section").getBoundingClientRect().right
))"""


@pytest.fixture(scope="module")
def opened(browser, tmp_path_factory):
    """A flat battery beside a healthy one. The first has markup in its name and in a warning."""
    folder = tmp_path_factory.mktemp("page")
    flat, healthy = folder / f"{MARKUP}.csv", folder / "healthy.csv"
    flat.write_text(FLAT.replace("temp_c", "</script><i>temp"))
    healthy.write_text(log((1, 7, 1200, 28.3, 5), (0.5, 0, 0, 25.4, -0.02), start_s=0, step_s=10))
    report(folder, flat, "-c", "bus-24v", "--vs", healthy)
    page, unwanted = browser.new_page(viewport=LAPTOP), []
    page.set_default_timeout(120_000)
    address = (folder / "report.html").as_uri()
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: unwanted.append(what))
    page.on("request", lambda request: request.url == address or unwanted.append(request))
    page.goto(address)
    page.wait_for_selector("body[data-ready]")
    return page, unwanted


@pytest.fixture
def page(opened):
    page, unwanted = opened
    yield page
    assert unwanted == []


def plot(page, title, run=0):
    return page.locator(f'.plot[aria-label="{title}"][data-run="{run}"]')


def cells(rows):
    return [
        re.split(r"[\t\n]+", text.replace("\N{NO-BREAK SPACE}", " ").strip())
        for text in rows.all_inner_texts()
    ]


def test_the_page_shows_the_arithmetic_of_the_log(page):
    assert cells(page.locator("#charge .run").first.locator("tbody tr")) == [
        ["Parked, key out", "40.0 h", "0.00", "80.00", "\N{MINUS SIGN}80.00"],
        ["Key in, engine off", "2.0 h", "0.00", "30.00", "\N{MINUS SIGN}30.00"],
        ["Running", "90.0 min", "30.00", "0.00", "+30.00"],
        ["Total", "43.5 h", "30.00", "110.00", "\N{MINUS SIGN}80.00"],
    ]
    assert cells(page.locator("#drive tr", has_text="battery_out_ah"))[0][1:] == [
        "110.00 Ah",
        "0.01 Ah",
    ]
    assert "Look for a lamp left on" in page.locator("#faults").inner_text()
    balance = plot(page, "Charge in minus charge out").evaluate("(plot) => plot.data[0]")
    assert (max(balance["y"]), min(balance["y"]), balance["y"][-1]) == (10, -100, -80)
    assert balance["x"][balance["y"].index(-100)] == "2026-03-02T19:00:00.000"
    shares_pct = plot(page, "Histogram of the voltage error", 1).evaluate(
        "(plot) => plot.data[0].y"
    )
    assert sum(shares_pct) == pytest.approx(100)


def test_the_verdict_follows_the_charge_balance(page):
    assert "Charge the battery" in page.locator(".findings li").nth(1).inner_text()


def test_every_plot_is_drawn_and_both_runs_share_a_scale(page):
    assert page.locator(".plot").count() == page.locator(".plot:has(svg .trace)").count() > 15
    first, second = (
        plot(page, "Voltage", run).evaluate("(plot) => plot.layout.yaxis.range") for run in (0, 1)
    )
    assert first == second


def test_names_and_warnings_stay_text(page):
    assert page.locator("h1").inner_text() == f"{MARKUP}.csv and healthy.csv"
    assert "</script><i>temp" in page.locator(".warning").first.inner_text()
    assert page.locator("img, i").count() == 0
    assert page.locator(".badge.simulated").count() == 0


def test_a_zoom_moves_all_plots_of_its_run(page):
    dragged, other = plot(page, "Voltage", 1), plot(page, "State of charge", 1).element_handle()
    span = "(plot) => plot.layout.xaxis.range[1] - plot.layout.xaxis.range[0]"
    dragged.scroll_into_view_if_needed()
    box = dragged.bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 80)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 80, steps=3)
    page.mouse.up()
    page.wait_for_function(f"(plot) => ({span})(plot) < 30", arg=other)
    dragged.evaluate("(plot) => plot.emit('plotly_doubleclick')")
    page.wait_for_function(f"(plot) => ({span})(plot) > 90", arg=other)


def test_it_prints_with_nothing_cut(page):
    page.evaluate(
        f"""addEventListener("beforeprint", () => {{
            window.printed = [({OVERHANG})(), document.body.offsetWidth];
        }})"""
    )
    pdf = page.pdf(format="A4")
    overhang_px, width_px = page.evaluate("window.printed")
    assert overhang_px < 1
    assert width_px <= A4_LESS_MARGINS_PX
    assert 3 <= len(re.findall(rb"/Type\s*/Page\b", pdf)) <= 8


def test_a_phone_needs_no_sideways_scroll(page):
    page.set_viewport_size(PHONE)
    page.wait_for_function(f"({OVERHANG})() < 1")
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    page.set_viewport_size(LAPTOP)
