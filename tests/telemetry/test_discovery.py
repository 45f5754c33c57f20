"""Home Assistant's own verdict is in tests/home_assistant."""

import json
import re
from itertools import product

from emsd.common.schema.fields import FIELDS
from emsd.daemon.telemetry import discovery
from tests.support import emsd

ALL = json.loads(discovery.discovery_json("bus.7", 4096))["components"]
COMPONENTS = {name: one for name, one in ALL.items() if "state_topic" not in one}


def test_each_field_is_an_entity_with_its_unit_and_a_name_of_its_own():
    assert set(COMPONENTS) == set(FIELDS) - {"time_s"} | {"problem"}
    for name in FIELDS.keys() & COMPONENTS:
        assert COMPONENTS[name].get("unit_of_measurement", "") == FIELDS[name].unit
    for key in ("name", "unique_id"):
        assert len({component[key] for component in ALL.values()}) == len(ALL)
    assert COMPONENTS["soc_pct"]["device_class"] == "battery"
    assert COMPONENTS["charge_in_ah"]["state_class"] == "total_increasing"


def test_the_exceptions_name_fields():
    assert {*discovery.TITLES, *discovery.SWITCHES, *discovery.CODES} <= set(FIELDS)
    assert set(FIELDS) >= discovery.COUNTERS | discovery.ENABLED


def test_a_value_outlasts_the_standby_period_but_not_two():
    assert all(4096 < component["expire_after"] < 8192 for component in COMPONENTS.values())


def test_no_two_vehicles_share_a_topic():
    ids = ["".join(letters) for size in range(1, 6) for letters in product("a_.-", repeat=size)]
    topics = {discovery.discovery_topic("ha", vehicle_id) for vehicle_id in ids}
    assert len(topics) == len(ids)
    assert all(re.fullmatch(r"ha/device/[\w-]+/config", topic) for topic in topics)


def test_a_prefix_with_a_wildcard_is_refused(write):
    result = emsd("check", "-c", write('extends = "monitor"\nmqtt.home_assistant_prefix = "ha/#"'))
    assert result.status == 78
    assert "mqtt.home_assistant_prefix" in result.stdout + result.stderr


def test_a_topic_prefix_moves_the_topics_and_keeps_the_entities():
    config = json.loads(discovery.discovery_json("bus.7", 4096, "depot/north"))
    assert config["state_topic"] == "depot/north/bus.7/state"
    assert config["components"]["last_soc_pct"]["state_topic"] == "depot/north/bus.7/last_state"
    assert config["components"]["soc_pct"]["unique_id"] == "emsd/bus.7/soc_pct"
