"""The modes and load management through the unmodified daemon."""

from tests.live.test_regulation import first

CYCLE = "time_s,speed_kmh\n0,0\n1,0\n8,50\n10,50\n20,0\n"
OWN_CURVE = "battery.ocv_table = [[0, 11.73], [100, 12.75]]\nestimator.trusted_sigma_pct = 15"


def test_a_car_recuperates_and_says_why(testbed, mqtt_port, subscribe):
    dashboard = subscribe(mqtt_port)
    (testbed.folder / "cycle.csv").write_text(CYCLE)
    ports = testbed.start_vehicle("drive", "-c", "car-12v", "--cycle", testbed.folder / "cycle.csv")
    testbed.start_daemon(["car-12v"], ports, mqtt_port, f"{OWN_CURVE}\nmodes.startup_s = 0")
    truth = testbed.truth()
    first(truth, lambda row: row["request_v"] and float(row["request_v"]) < 13)
    first(truth, lambda row: float(row["true_voltage_v"]) > 14.4)

    def entries():
        return [event for event in dashboard.events if event.get("mode") == "recuperation"]

    testbed.wait_for(entries)
    event = entries()[0]
    assert (event["event"], event["reason"]) == ("mode", "overrun")
    assert event["previous"] in ("fuel_economy", "efficient_charge")
    assert "costs no fuel" in event["message"]


def test_an_overloaded_bus_is_asked_for_a_faster_idle_and_fewer_loads(testbed):
    toml = "loads.idle_boost_ah = [0.1, 5, 6]\nloads.shed_ah = [0.15, 7, 8]\nloads.step_s = 1"
    testbed.start_daemon(["bus-24v"], testbed.start_vehicle("overload"), None, toml)
    row = first(testbed.truth(), lambda row: (row["idle_boost"], row["load_shed"]) == ("1", "1"))
    assert float(row["true_load_a"]) < 330
