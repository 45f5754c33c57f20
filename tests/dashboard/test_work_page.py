"""The work list and a vehicle's history, in Chromium."""

import re
import time
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from emsd.fleet.history.database import Database
from emsd.tools.demo import fleet as demo
from emsd.tools.demo.broker import free_port
from tests.dashboard.conftest import FleetRig
from tests.dashboard.test_page import MARKUP
from tests.history.conftest import SOUND, Depot
from tests.rigs import chromium
from tests.support import emsd

SHOWN = ("bus-417", "bus-402", "bus-409", "bus-411", "bus-412")


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """A few of the demo's vehicles, for a shorter time."""
    path = tmp_path_factory.mktemp("demo") / "fleet.db"
    plans = [replace(plan, days=7) for plan in demo.FLEET if plan.name in SHOWN]
    demo.simulate_fleet(Database(str(path)), plans, time.time())
    return path


def names(page, group=""):
    return page.locator(f".work-group{group and f'[data-group={group}]'} .who b")


@pytest.mark.parametrize("viewport", [chromium.LAPTOP, chromium.PHONE], ids=["laptop", "phone"])
def test_both_questions_are_answered_in_a_click_also_after_a_restart(
    testbed, page, simulated, viewport
):
    page.set_viewport_size(viewport)
    for _ in ("first", "restarted"):
        page.goto(testbed.start_dashboard(free_port(), "--database", simulated, "--no-broker"))
        expect(names(page, "act_now")).to_have_text(["bus-417", "bus-402"])
        expect(names(page, "replace_soon")).to_have_text(["bus-409"])
        expect(names(page, "silent")).to_have_text(["bus-411"])
        expect(names(page, "fine")).to_have_text(["bus-412"])
        expect(page.locator("#work-simulated")).to_be_in_viewport()
        for evidence in ("Failed start", "No charging"):
            expect(page.get_by_text(evidence)).to_be_in_viewport()

        page.get_by_role("link", name="bus-417").click()
        story = re.compile("Failed start.*may power down.*Fault: parked drain")  # newest first
        page.get_by_role("button", name="7 days").click()
        expect(page.locator("#happened")).to_have_text(story)
        expect(page.locator("#past-limit .main-svg").first).to_be_attached()
        amperes = page.locator("#past-drain").evaluate("chart => chart.data[0].y")
        assert max(filter(None, amperes)) > 5
        assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]
        page.goto("about:blank")
        assert testbed.stop("dashboard") == 0


def test_one_click_lists_and_exports_who_will_not_start_in_the_cold(testbed, page, simulated):
    page.goto(testbed.start_dashboard(free_port(), "--database", simulated, "--no-broker"))
    page.get_by_role("button", name="Will not start at").click()
    expect(names(page)).to_have_text(["bus-417", "bus-409"])
    with page.expect_download() as download:
        page.get_by_role("link", name="Export CSV").click()
    lines = download.value.path().read_text("utf-8-sig").splitlines()
    assert [line.partition(",")[0] for line in lines] == ["vehicle", "bus-417", "bus-409"]


def test_dates_and_times_are_the_browsers(testbed, browser):
    """05:00 UTC on 15 January 2027 is 18:00 in Auckland, and 12:00 UTC is the 16th there."""
    depot, at_s = Depot(str(testbed.folder / "fleet.db")), 1_799_989_200
    for hours, fault in ((0, "no_charge"), (7, "over_voltage")):
        depot.add("bus", "event", at_s + 3600 * hours, event="fault", fault=fault, active=True)
    address = testbed.start_dashboard(free_port(), "--no-broker")
    with browser.new_page(locale="en-GB", timezone_id="Pacific/Auckland") as page:
        page.goto(f"{address}#history=bus&from=2027-01-15&until=2027-01-15")
        only = re.compile(r"15 Jan.*18:00Fault: no charge")
        expect(page.locator("#happened li")).to_have_text([only])


def test_what_the_dashboard_hears_outlasts_it_and_text_stays_text(testbed, stack, page):
    rig = FleetRig(testbed, stack)
    testbed.wait_for(lambda: "collecting" in testbed.output("dashboard"))
    now_s = time.time()
    state = SOUND | {
        "time_s": now_s,
        "battery_verdict": "replace",
        "battery_verdict_reason": MARKUP,
    }
    rig.publish(f"{MARKUP}/last_state", state)
    rig.publish(f"{MARKUP}/event", {"time_s": now_s, "event": MARKUP, "message": MARKUP})
    rig.state("first-release", time_s=now_s, faults=["over_temperature"])
    page.goto(rig.address)
    expect(names(page, "act_now")).to_have_text(["first-release", MARKUP])
    page.goto("about:blank")
    testbed.stop("dashboard")
    page.goto(testbed.start_dashboard(rig.port))
    expect(names(page, "act_now")).to_have_text(["first-release", MARKUP])
    page.get_by_role("link", name=MARKUP).click()
    expect(page.locator("#history-now")).to_contain_text(f"Replace the battery {MARKUP}")
    expect(page.locator("#happened")).to_contain_text(f"{MARKUP} {MARKUP}")
    expect(page.locator("img")).to_have_count(0)
    expect(page.locator("#past-limit .main-svg").first).to_be_attached()


def test_the_demo_keeps_out_of_a_real_fleets_database(tmp_path):
    depot = Depot(str(tmp_path / "fleet.db"))
    depot.add("bus-417", "summary", time.time())
    result = emsd("demo", "--fleet", "--database", depot.url)
    assert "holds real vehicles" in result.stderr
