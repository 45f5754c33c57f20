"""The manual's pictures of the work list and of a vehicle's history, from `emsd demo --fleet`."""

import subprocess
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from bench.dashboard_screenshot import IMAGE
from emsd.tools.demo.broker import free_port
from emsd.tools.demo.processes import python_module
from emsd.tools.demo.testbed import Testbed
from tests.rigs import chromium


def main() -> None:
    with TemporaryDirectory() as folder, ExitStack() as stack:
        database = ("--database", Path(folder, "fleet.db"))
        subprocess.run(
            python_module("emsd", "demo", "--fleet", "--duration=1", *database), check=True
        )
        address = Testbed(Path(folder), stack).start_dashboard(
            free_port(), *database, "--no-broker"
        )
        browser = stack.enter_context(chromium.headless())
        page = browser.new_page(viewport=chromium.LAPTOP, locale="en-GB")
        page.goto(address)
        page.wait_for_selector(".work-row")
        page.screenshot(path=IMAGE.with_name("work-list.png"))
        page.get_by_role("link", name="bus-417").click()
        page.wait_for_selector("#past-limit .js-line", state="attached")
        page.screenshot(path=IMAGE.with_name("history.png"), full_page=True)


if __name__ == "__main__":
    main()
