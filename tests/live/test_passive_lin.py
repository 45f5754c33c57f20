"""The doctor and the daemon, on a LIN bus whose master the simulator plays."""

import pytest

from tests.live.test_commissioning import doctor
from tests.live.test_regulation import await_drop_cancelled

pytestmark = pytest.mark.usefixtures("unit_socket")


def test_the_daemon_regulates_on_a_sensor_that_it_only_hears(testbed, write):
    config = write('extends = "bus-24v"\nlin.passive = true')
    ports = testbed.start_vehicle("start", "-c", config)
    testbed.start_daemon(["bus-24v"], ports, None, "lin.passive = true")
    await_drop_cancelled(testbed.truth())
    assert testbed.stop("daemon") == 0
    log = testbed.output("daemon")
    assert "LIN slots: " in log and " good" in log
    assert "fault lin_" not in log and "fault battery_sensor_lost" not in log


@pytest.mark.parametrize("lin", ["passive = true, schedule = false", "passive = false"])
def test_the_doctor_reads_a_hella(testbed, write, lin):
    profiles = 'extends = ["car-12v", "hella-ibs"]\nmqtt.enabled = false\nstate.enabled = false'
    ports = testbed.start_vehicle("load-step", "-c", write(f"{profiles}\nlin = {{ {lin} }}"))
    config = write(
        f"""{profiles}
        can = {{ interface = "slcan", channel = "{ports["can_channel"]}" }}
        lin = {{ {lin}, port = "{ports["lin_port"]}" }}""",
        "doctor.toml",
    )
    found = {}

    def is_fine():
        found.update(doctor(config, 2))
        return found["lin"]["status"] == "ok"

    testbed.wait_for(is_fine)
    assert 12 < found["battery_voltage"]["max"] < 15.5
