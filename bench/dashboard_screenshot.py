"""The README's picture of the dashboard, from the daemon and the live simulated bus."""

from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from emsd.tools.demo.broker import free_port
from emsd.tools.demo.testbed import VEHICLE_ID, Testbed
from tests.rigs import chromium
from tests.rigs.mosquitto import start_broker

IMAGE = Path(__file__).resolve().parents[1] / "docs" / "images" / "dashboard.png"
DRIVE_S = 70


def main() -> None:
    with TemporaryDirectory() as folder, ExitStack() as stack:
        testbed, port = Testbed(Path(folder), stack), free_port()
        start_broker(testbed, port)
        address = testbed.start_dashboard(port)
        testbed.start_daemon(["bus-24v"], testbed.start_vehicle("start"), port)
        next(row for row in testbed.truth() if float(row["time_s"]) >= DRIVE_S)
        page = stack.enter_context(chromium.headless()).new_page(viewport=chromium.LAPTOP)
        page.goto(f"{address}#vehicle={VEHICLE_ID}")
        page.wait_for_selector("[data-link=live] #soc-chart .js-line", state="attached")
        page.screenshot(path=IMAGE)
    print(f"{IMAGE}: {IMAGE.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
