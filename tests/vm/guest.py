"""The guest's side of make vm-test. It runs as root. The host names the part."""

import os
import sys
import traceback
from pathlib import Path

from gateway import add_vcan, say, sh, vehicle
from service_checks import first_boot, second_boot
from upgrade_checks import upgrades

PARTS = {"first-boot": first_boot, "second-boot": second_boot, "upgrades": upgrades}


def main() -> None:
    if Path(__file__).parent != Path("/mnt"):
        sys.exit("This would install emsd here. Run make vm-test.")
    try:
        add_vcan()
        vehicle.start()
        PARTS[os.environ["PART"]]()
    except Exception as error:
        print(sh("journalctl --boot --unit emsd --lines 200 --output short-monotonic"))
        traceback.print_exc()
        say(f"FAIL {error!r}")


if __name__ == "__main__":
    main()
