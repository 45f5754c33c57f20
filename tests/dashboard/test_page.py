import re
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from emsd.common.schema.faults import FAULTS
from emsd.common.schema.states import REASONS
from tests.dashboard.conftest import FleetRig
from tests.rigs import chromium
from tests.rigs.mosquitto import start_broker

MARKUP = "<img src=x onerror=document.title=1> &%"


def plotted(page, chart):
    expect(page.locator("#soc-chart .main-svg").first).to_be_attached()
    traces = page.locator(chart).evaluate("chart => chart.data.map(({name, y}) => [name, y])")
    return {name: [value for value in values if value is not None] for name, values in traces}


def assert_fits_a_phone(page):
    page.set_viewport_size(chromium.PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") <= chromium.PHONE["width"]


def test_the_live_daemon_is_shown_and_goes_offline_when_killed(testbed, mqtt_port, page):
    address = testbed.start_dashboard(mqtt_port)
    testbed.start_daemon(["bus-24v"], testbed.start_vehicle("start"), mqtt_port)
    testbed.wait_for(lambda: "crank:" in testbed.output("daemon"))
    page.goto(address)
    page.get_by_role("link", name="demo-bus").click()
    page.get_by_role("link", name="Live view").click()
    expect(page.locator("#name")).to_have_text("demo-bus")
    expect(page.locator("#link")).to_have_text("Live")
    expect(page.locator("#voltage")).to_have_text(re.compile(r"28\.\d\d\sV"))
    expect(page.locator("#margin")).to_have_text(re.compile(r"\+\d\.\d\d\sV"))
    expect(page.locator("#crank")).to_contain_text("Started")
    expect(page.locator("#start-limit")).to_contain_text("°C or warmer")
    expect(page.locator("#events")).to_contain_text(REASONS["after_crank"])
    assert plotted(page, "#voltage-chart")["Target"][-1] == pytest.approx(28.33, abs=0.3)
    testbed.processes.pop("daemon").kill()
    expect(page.locator("#link")).to_have_text("Offline")
    expect(page.locator("#not-live")).to_contain_text(re.compile(r"These values are \d+\ss old"))
    expect(page.locator("#voltage-chart")).to_have_css("filter", re.compile("grayscale"))


def test_a_vehicles_figures_and_its_text_as_text(shared_rig, page):
    shared_rig.state(MARKUP, faults=["no_charge", MARKUP], missing_input=MARKUP, mode=MARKUP)
    shared_rig.publish(f"{MARKUP}/event", {"time_s": 86400, "event": MARKUP, "message": MARKUP})
    shared_rig.publish(f"{MARKUP}/last_crank", {"time_s": 0, "success": False})
    page.goto(f"{shared_rig.address}#fleet")
    page.get_by_role("link", name=MARKUP).click()
    shown = {
        "#name": MARKUP,
        "#mode": MARKUP,
        "#crank": "Failed",
        "#voltage": "28.31 V",
        "#voltage-note": "Target 28.33 V · Request 28.80 V",
        "#current": "+20.5 A",
        "#soc-note": "Likely 86 to 94 %",
        "#soh": "95 %",
        "#margin": "+5.00 V",
        "#reason": f"{REASONS['overrun']} The missing input is: {MARKUP}.",
        "#faults": f"{FAULTS['no_charge'].meaning}{FAULTS['no_charge'].check}{MARKUP}",
        "#events": f"2 Jan 1970, 00:00:00{MARKUP} {MARKUP}",
    }
    for selector, text in shown.items():
        expect(page.locator(selector)).to_contain_text(text)
    volts = {"Battery": [28.31], "Target": [28.33], "Request": [28.8]}
    assert plotted(page, "#voltage-chart") == volts
    assert plotted(page, "#soc-chart") == {None: [94, 86], "SOC": [90]}
    expect(page.locator("#verdict")).to_be_hidden()
    shared_rig.state(
        MARKUP, battery_verdict="replace_soon", battery_verdict_reason=MARKUP, start_limit_c=4.4
    )
    expect(page.locator("#verdict")).to_be_visible()
    expect(page.locator("#verdict")).to_contain_text(f"Replace soon{MARKUP}A cold start needs 4 °C")
    expect(page.locator("#grade")).to_have_text("Battery critical: replace soon, failed start")
    expect(page.locator("img")).to_have_count(0)
    assert_fits_a_phone(page)
    shared_rig.publish(f"{MARKUP}/status", b"")
    expect(page.locator("#unknown-vehicle")).to_be_visible()
    assert page.url.endswith(quote(MARKUP))


def test_a_thousand_vehicles_can_be_scrolled_sorted_and_filtered(shared_rig, page):
    for index in range(1000):
        soc_pct = {500: 20, 700: 45, 300: None}.get(index, 90)
        shared_rig.state(f"bus-{index}", soc_pct=soc_pct, sensor_mode=1)
        if index % 100 == 0:  # a broker drops what a slow subscriber leaves waiting
            url = f"{shared_rig.address}api/vehicle?id=bus-{index}"
            shared_rig.testbed.wait_for(lambda url=url: page.request.get(url).json()["vehicle"])
    page.goto(f"{shared_rig.address}#fleet")
    expect(page.locator("[data-tag=parked]")).to_have_text("Parked 1000")
    names = page.locator("#rows a")
    assert names.all_inner_texts()[:3] == ["bus-500", "bus-700", "bus-300"]
    assert names.count() < 100

    page.locator("th.id").click()
    page.keyboard.press("End")
    expect(page.get_by_role("link", name="bus-999")).to_be_in_viewport()
    page.locator("#filter").fill("BUS-30")
    expect(names).to_have_text([f"bus-{index}" for index in (30, *range(300, 310))])
    for _ in ("rising", "falling"):
        page.locator("th.soc_pct").click()
        expect(names.last).to_have_text("bus-300")
    page.locator("#filter").clear()
    page.locator("[data-tag=critical]").click()
    expect(names).to_have_text(["bus-500"])
    assert_fits_a_phone(page)


def test_each_way_of_not_being_live_looks_different(testbed, stack, page):
    rig = FleetRig(testbed, stack)
    rig.state("a-silent")
    rig.state("b-parked", sensor_mode=1)
    rig.state("c-gone")
    rig.publish("c-gone/status", "offline")
    rig.publish("d-mute/status", "online")
    page.goto(f"{rig.address}#fleet")
    page.locator("th.id").click()
    badges, colours = page.locator("#rows .badge"), set()

    def see(*words):
        expect(badges).to_have_text(words)
        colours.update(badges.evaluate_all("all => all.map(b => getComputedStyle(b).background)"))

    see("Stale", "Parked", "Offline", "No data")
    expect(page.locator("#outage")).to_be_hidden()
    testbed.stop("broker")
    see(*["No broker"] * 4)
    expect(page.locator("#outage")).to_contain_text(f"No broker at 127.0.0.1:{rig.port}")
    start_broker(testbed, rig.port)
    see("Stale", "Stale", "Offline", "No data")
    assert testbed.stop("dashboard") == 0
    see(*["No server"] * 4)
    expect(page.locator("#outage")).to_contain_text("The dashboard server has not answered")
    assert len(colours) == 6
