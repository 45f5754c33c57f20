"""The doctor's check of emsd's J1939 address."""

import pytest

from emsd.common.buses.j1939 import node_name
from emsd.common.config.can_settings import J1939
from emsd.tools.commissioning.can_checks import note_lost_addresses
from tests.commissioning.test_diagnosis import NOTHING, causes, examined, traffic


def claim(name, address=0x27):
    return {0x18EEFF00 | address: (999, name.to_bytes(8, "little"))}


@pytest.mark.parametrize("daemon_sends_on", [[], ["can"]])
@pytest.mark.parametrize(
    ("name", "outcome"),
    [(1, "address_lost"), (1 << 63, "must move"), ((1 << 63) - 1, "would silence")],
)
def test_another_nodes_claim_is_named_with_its_outcome(name, outcome, daemon_sends_on):
    found = examined(traffic() | claim(name), daemon_sends_on=daemon_sends_on)["address"]
    assert found.cause == "address_in_use"
    assert outcome in found.message


def test_the_daemons_own_claim_and_dm1_are_no_clash():
    own = claim(node_name(J1939())) | {0x18FECA27: (50, NOTHING), 0x1CEBFF27: (50, NOTHING)}
    assert causes(examined(traffic() | own, daemon_sends_on=["can"])) == {}
    assert causes(examined(traffic() | own)) == {"address": "address_in_use"}


def test_the_check_follows_the_setting():
    moved = "can.j1939.source_address = 0x80"
    assert "0x80" in examined(traffic() | claim(1), toml=moved)["address"].message
    assert causes(examined(traffic() | claim(1), toml=moved)) == {}
    assert causes(examined(traffic() | claim(1, 0x80), toml=moved)) == {"address": "address_in_use"}


def test_a_loss_that_only_the_daemon_saw_is_named():
    def ask_the_daemon(capture, _):
        note_lost_addresses(capture, "can", {"j1939": [{"address": 0x27, "lost_to": "0A"}]})

    found = examined(traffic(), each_step=ask_the_daemon, daemon_sends_on=["can"])["address"]
    assert "0x000000000000000A" in found.message


@pytest.mark.parametrize(
    ("frame_id", "cause"),
    [(0x0C1E1A00, "request_conflict"), (0x0C1EFF00, "request_conflict"), (0x0C1E1B00, None)],
)
def test_a_command_to_the_same_alternator_is_a_conflict(frame_id, cause):
    profile = ("bus-24v-no-sensor", "j1939-alternator")
    assert examined(traffic() | {frame_id: (5, NOTHING)}, profile)["address"].cause == cause


@pytest.mark.parametrize(
    ("frame_id", "cause"),
    [(0x0C1E1B00, "request_conflict"), (0x0C1E1A00, None), (0x0C1E1B27, None)],
    ids=["to ours", "to another", "the daemon's own"],
)
def test_the_check_follows_the_destination_address(frame_id, cause):
    profile, toml = (
        ("bus-24v-no-sensor", "j1939-alternator"),
        "can.request.destination_address = 27",
    )
    found = examined(traffic() | {frame_id: (5, NOTHING)}, profile, toml, daemon_sends_on=["can"])
    assert found["address"].cause == cause
