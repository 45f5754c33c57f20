"""A broker on loopback, for the tests and the benchmarks."""

import os
import shutil

from emsd.tools.demo import broker
from emsd.tools.demo.processes import python_module
from emsd.tools.demo.testbed import Testbed

SEARCH_PATH = f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin"
MOSQUITTO = shutil.which("mosquitto", path=SEARCH_PATH)


def start_broker(testbed: Testbed, port: int, options: str = "allow_anonymous true") -> None:
    """mosquitto where it is installed, else the embedded broker."""
    command = python_module("emsd.tools.demo.broker", port)
    if MOSQUITTO:
        config = testbed.folder / "mosquitto.conf"
        # Started as root, it would become a user that cannot read the test's folder.
        user = "user root" if os.geteuid() == 0 else ""
        config.write_text(f"{user}\nlistener {port} {broker.LOOPBACK}\n{options}\n")
        command = [MOSQUITTO, "-c", str(config)]
    testbed.start("broker", command)
    testbed.wait_for(lambda: broker.is_listening(port))
