"""Writes docs/images/report.png: the top of the report on a simulated bus with a parked drain."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.rigs.chromium import headless

IMAGE = Path(__file__).resolve().parent.parent / "docs" / "images" / "report.png"
ARGUMENTS = ["--sim", "cold-starts-aged", "--inject", "drain@500000"]
WIDTH = 1080


def main() -> None:
    with TemporaryDirectory() as folder, headless() as browser:
        report = Path(folder) / "report.html"
        command = [sys.executable, "-m", "emsd", "report", *ARGUMENTS, "--out", str(report)]
        subprocess.run(command, check=True)
        page = browser.new_page(viewport={"width": WIDTH, "height": 800})
        page.goto(report.as_uri())
        page.wait_for_selector("body[data-ready]")
        box = page.locator("figure").first.bounding_box()
        clip = {"x": 0, "y": 0, "width": WIDTH, "height": box["y"] + box["height"] + 8}
        page.screenshot(path=IMAGE, clip=clip, full_page=True)
    print(f"{IMAGE}: {IMAGE.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
