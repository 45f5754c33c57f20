"""The daemon on a J1939 bus. The other node is can-j1939, an independent stack."""

from itertools import pairwise

import j1939
import pytest

from emsd._core import Fault
from emsd.common.buses import j1939 as layouts
from emsd.common.config.can_settings import J1939
from emsd.common.schema.faults import FAULTS
from emsd.common.schema.trouble_codes import TROUBLE_CODES
from emsd.daemon import j1939_node
from emsd.tools.commissioning.request_preview import request_previews
from tests.outputs.support import HEAD
from tests.rigs.can_daemon import KEY_OUT, RUNNING, frame, run_daemon
from tests.rigs.harness import vehicle

CHANNEL = "j1939"
VIRTUAL = f'can.interface = "virtual"\ncan.channel = "{CHANNEL}"\n'
SECOND_BUS = 'can.buses.body = { interface = "virtual", channel = "body" }\n'
REQUEST, CLAIM, CANNOT_CLAIM, DM1 = 0x18FF5027, 0x18EEFF27, 0x18EEFFFE, 0x18FECA27
LOWEST_NAME = "0100000000000000"
State = j1939.ControllerApplication.State


@pytest.fixture
def new_node():
    ecu = j1939.ElectronicControlUnit()
    ecu.connect(interface="virtual", channel=CHANNEL, ignore_config=True)

    def start(address, **name):
        node = ecu.add_ca(name=j1939.Name(**name), device_address=address)
        node.start()
        return node

    yield start
    ecu.disconnect()
    ecu.stop()


def test_the_name_is_as_the_other_stack_builds_it():
    fields = {
        "industry_group": 5, "vehicle_system_instance": 9, "vehicle_system": 77, "function": 131,
        "function_instance": 19, "ecu_instance": 6, "manufacturer_code": 1234,
        "identity_number": 1_999_999,
    }  # fmt: skip
    claim = layouts.address_claim(0x27, layouts.node_name(J1939(**fields)))
    assert (claim.arbitration_id, list(claim.data)) == (CLAIM, j1939.Name(**fields).bytes)


def test_two_gateways_have_different_names(monkeypatch, tmp_path):
    monkeypatch.setattr(layouts, "MACHINE_ID", tmp_path / "machine-id")
    monkeypatch.setattr(layouts.socket, "gethostname", lambda: "gateway")
    names = [layouts.node_name(J1939())]
    for machine_id in ("a" * 32, "b" * 32, "b" * 32):
        layouts.MACHINE_ID.write_text(machine_id)
        names.append(layouts.node_name(J1939()))
    assert (len(set(names)), names[2]) == (3, names[3])


def test_each_fault_has_a_code_of_its_own():
    assert len(set(TROUBLE_CODES.values())) == len(FAULTS)
    assert (TROUBLE_CODES["over_voltage"], TROUBLE_CODES["can_down"]) == ((168, 0), (520195, 31))


@pytest.mark.parametrize(("address", "waits"), [(0x27, False), (0x80, True), (0xF8, False)])
def test_the_claim_comes_first_and_only_some_addresses_wait(address, waits, monkeypatch):
    monkeypatch.setattr(j1939_node, "CLAIM_WAIT_S", 2)

    async def scenario(network):
        await network.until(lambda: network.frames(0x18FF5000 | address))
        claim, request = network.received["can"][0], network.frames(0x18FF5000 | address)[0]
        assert claim.arbitration_id == 0x18EEFF00 | address
        assert (request.timestamp - claim.timestamp > 1.9) == waits
        await network.until(lambda: network.frames(0x18FF5600 | address))
        assert {frame_id & 0xFF for frame_id in network.ids()} == {address}

    run_daemon(scenario, f"{VIRTUAL}can.j1939.source_address = {address}")


def test_an_ecu_wins_the_address_and_emsd_stops_commanding(new_node):
    async def scenario(network):
        await network.until(lambda: network.frames(REQUEST))
        ecu = new_node(0x27, industry_group=1, identity_number=5)
        await network.until(lambda: network.frames(CANNOT_CLAIM))
        assert network.frames(CANNOT_CLAIM)[0].data == network.frames(CLAIM)[0].data
        network.received.clear()
        await network.during(1.5)
        assert network.ids() == []
        assert "address_lost" in network.state["faults"]
        assert (network.state["mode"], network.state["request_v"]) == ("off", None)
        assert network.status()["j1939"][0]["lost_to"] == "1000000000000005"

        # At the next start it asks again, and sends nothing else before the ECU has objected.
        network.repeated = KEY_OUT
        await network.until(lambda: network.state["power_mode"] == 0)
        network.repeated = RUNNING
        await network.until(lambda: network.frames(CANNOT_CLAIM))
        assert set(network.ids()) == {CLAIM, CANNOT_CLAIM}
        assert ecu.state == State.NORMAL

    run_daemon(scenario, VIRTUAL)


def test_emsd_keeps_the_address_against_a_higher_name(new_node):
    async def scenario(network):
        await network.until(lambda: network.frames(REQUEST))
        movable = new_node(0x27, arbitrary_address_capable=1)
        await network.until(lambda: movable.device_address == 0x28)
        network.received.clear()
        await network.until(lambda: network.frames(REQUEST))
        assert "address_lost" not in network.state["faults"]

    run_daemon(scenario, VIRTUAL)


def test_a_loss_ends_while_parked_and_control_returns(monkeypatch):
    monkeypatch.setattr(j1939_node, "FORGET_LOSS_S", 0.1)

    async def scenario(network):
        await network.until(lambda: network.frames(REQUEST))
        network.send(f"18EEFF27#{LOWEST_NAME}")
        await network.until(lambda: "address_lost" in network.state["faults"])
        network.repeated = KEY_OUT
        await network.until(lambda: "address_lost" not in network.state["faults"])
        network.received.clear()
        network.repeated = RUNNING
        await network.until(lambda: network.frames(REQUEST))
        assert network.ids()[0] == CLAIM

    run_daemon(scenario, f"{VIRTUAL}parking.run_on_s = 0")


def test_a_tester_reads_no_code_then_one_then_several(new_node):
    read = []

    def on_dm1(source, lamps, codes, _):
        read.append((source, lamps["awl"], [(code["spn"], code["fmi"]) for code in codes]))

    async def scenario(network):
        network.repeated = [*RUNNING, frame("18FEF700#FFFFFFFF3602FFFF")]  # 28.3 V
        j1939.Dm1(new_node(0xF9)).subscribe(on_dm1)
        set_condition = network.daemon._core.set_condition
        await network.until(lambda: (0x27, 0, [(0, 0)]) in read or (0x27, 0, []) in read)
        set_condition(Fault.STORAGE_FAILED, True)
        await network.until(lambda: (0x27, 1, [(520192 + 24, 31)]) in read)
        set_condition(Fault.CONFIG_REJECTED, True)
        network.repeated = RUNNING
        await network.until(lambda: (0x27, 1, [(168, 9), (520216, 31), (520217, 31)]) in read)
        packets = network.frames(0x1CECFF27)[:1] + network.frames(0x1CEBFF27)[:2]
        assert all(b.timestamp - a.timestamp >= 0.05 for a, b in pairwise(packets))

    run_daemon(scenario, f"{VIRTUAL}can.j1939.amber_lamp = true")


def test_requests_are_answered_or_refused(new_node, monkeypatch):
    monkeypatch.setattr(j1939_node, "DM1_PERIOD_S", 600)

    async def scenario(network):
        tester = new_node(0xF9)
        await network.until(lambda: tester.state == State.NORMAL and network.frames(REQUEST))
        network.received.clear()
        for pgn, destination in (0xFEDA, 0xFF), (0xFEDA, 0x28), (0xFF52, 0x27), (0xFEEB, 0x27):
            tester.send_request(0, pgn, destination)
        tester.send_request(0, 0xEE00, 0xFF)
        tester.send_request(0, 0xFECA, 0x27)
        await network.until(lambda: network.frames(DM1) or network.frames(0x1CECFF27))
        assert len(network.frames(CLAIM)) == 1
        assert [one.data.hex() for one in network.frames(0x18E8FF27)] == ["01fffffff9ebfe00"]

    run_daemon(scenario, VIRTUAL)


def test_short_frames_and_a_flood_of_requests_do_no_harm():
    async def scenario(network):
        await network.until(lambda: network.frames(REQUEST))
        for text in ["18EEFF27#00", "18EAFFF9#", *["18EAFFF9#00EE00"] * 100, "123#"]:
            network.send(text)
        network.received.clear()
        await network.until(lambda: len(network.frames(REQUEST)) > 20)
        assert 1 <= len(network.frames(CLAIM)) <= 10

    run_daemon(scenario, VIRTUAL)


@pytest.mark.parametrize("listen_only", [False, True], ids=["parked", "listening"])
def test_a_silent_daemon_answers_nothing(listen_only):
    async def scenario(network):
        if not listen_only:
            await network.until(lambda: network.frames(REQUEST))
            network.repeated = KEY_OUT
            await network.until(lambda: network.state["power_mode"] == 0)
            await network.during(0.5)
            network.received.clear()
        for text in ("18EAFFF9#00EE00", "18EA27F9#CAFE00", "18EA27F9#EBFE00"):
            network.send(text)
        network.send("18EEFF27#FFFFFFFFFFFFFFFF")
        network.send(f"18EEFF27#{LOWEST_NAME}")
        await network.during(1.5)
        assert network.ids() == []

    listening = str(listen_only).lower()
    run_daemon(scenario, f"{VIRTUAL}parking.run_on_s = 0.2\ncan.listen_only = {listening}")


def test_a_loss_on_the_status_bus_leaves_the_request_alone():
    async def scenario(network):
        await network.until(lambda: network.frames(0x18FF5627, "body"))
        network.send(f"18EEFF27#{LOWEST_NAME}", "body")
        await network.until(lambda: network.frames(CANNOT_CLAIM, "body"))
        network.received.clear()
        await network.until(lambda: len(network.frames(REQUEST)) > 120)
        assert network.ids("body") == []
        assert {"address_lost", "request_conflict"} & {*network.state["faults"]} == {"address_lost"}

    run_daemon(scenario, f'{VIRTUAL}{SECOND_BUS}can.status.bus = "body"')


@pytest.mark.parametrize("switches", ["", "can.j1939 = { claim_address = false, dm1 = false }"])
def test_only_a_bus_with_j1939_frames_gets_j1939_traffic(switches):
    async def scenario(network):
        await network.until(lambda: len(network.frames(0x18FF5627)) > 1)
        network.send("18EAFFF9#00EE00", "body")
        await network.during(0.3)
        assert network.ids("body") == []
        assert all(frame_id >> 16 == 0x18FF for frame_id in network.ids()) == bool(switches)

    run_daemon(scenario, VIRTUAL + SECOND_BUS + switches)


@pytest.mark.parametrize(
    ("toml", "claimed"),
    [("", False), ("j1939.source_address = 0", True), ("j1939.claim_address = true", True)],
)
def test_a_users_frame_from_the_engines_address_claims_it_only_on_request(tmp_path, toml, claimed):
    dbc = tmp_path / "own.dbc"
    dbc.write_text(f'{HEAD}BO_ {0x98FF1000} Own: 2 A\n SG_ V : 0|16@1+ (0.001,0) [0|60] "V" A\n')
    request = 'message = "Own"', 'pwm = "V"', "counter = false", "crc = false", "j1939 = true"
    keys = "".join(f"can.{key}\n" for key in (*(f"request.{one}" for one in request), toml) if key)

    async def scenario(network):
        await network.until(lambda: len(network.frames(0x18FF1000)) > 1)
        assert bool(network.frames(0x18EEFF00)) == claimed

    run_daemon(scenario, f'{VIRTUAL}can.dbc = ["{dbc}"]\n{keys}')


def test_the_conflict_watch_follows_the_address():
    async def scenario(network):
        await network.until(lambda: network.frames(0x18FF5030))
        network.send("18FF5027#FFFFFFFFFFFFFFFF")
        await network.during(0.3)
        assert "request_conflict" not in network.state["faults"]
        network.send("18FF5030#FFFFFFFFFFFFFFFF")
        await network.until(lambda: "request_conflict" in network.state["faults"])

    run_daemon(scenario, f"{VIRTUAL}can.j1939.source_address = 0x30")


@pytest.mark.parametrize(
    ("more", "sent_id", "warned"),
    [
        ("request.j1939 = true", "18FF1031", False),
        ("request.j1939 = true\nj1939.source_address = 0x40", "18FF1040", False),
        ("j1939.source_address = 0x40", "18FF1031", True),
    ],
)
def test_a_users_frame_keeps_its_address_unless_one_is_set(tmp_path, more, sent_id, warned):
    dbc = tmp_path / "own.dbc"
    dbc.write_text(f'{HEAD}BO_ {0x98FF1031} Own: 2 A\n SG_ V : 0|16@1+ (0.001,0) [0|60] "V" A\n')
    request = 'message = "Own"', 'pwm = "V"', "counter = false", "crc = false"
    keys = "".join(f"request.{key}\n" for key in request)
    loaded = vehicle("bus-24v-no-sensor", f'[can]\ndbc = ["{dbc}"]\n{keys}{more}')
    assert f"0x{sent_id}:" in request_previews(loaded)[0].sent[0].wire
    assert any("can.request.j1939" in str(one) for one in loaded.warnings) == warned


def test_the_address_is_defended_even_after_a_burst_of_requests():
    async def scenario(network):
        await network.until(lambda: network.frames(REQUEST))
        claims = len(network.frames(CLAIM))
        for _ in range(20):
            network.send("18EA27F9#DAFE00")
        network.send("18EEFF27#FFFFFFFFFFFFFFFF")
        await network.until(lambda: len(network.frames(CLAIM)) > claims)

    run_daemon(scenario, VIRTUAL)
