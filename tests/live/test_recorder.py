import os
import zlib

from emsd.common.recording.config_block import recorded_vehicle_id
from emsd.daemon.config.resolve import reloaded, resolve
from tests.live.test_can_port import IGNITION_ON, KEY_OUT, REQUEST, Adapter
from tests.live.test_lifecycle import reload
from tests.rigs.harness import vehicle
from tests.support import emsd


def test_the_daemons_recording_replays_to_the_same_decisions(testbed):
    folder = testbed.folder / "state/recordings"
    testbed.start_daemon(
        ["bus-24v"], testbed.start_vehicle("errand"), None, "recorder.enabled = true"
    )
    testbed.wait_for(lambda: "sensor mode" in testbed.output("daemon"))
    reload(testbed, "generator.target_v = 27.8", "reloaded: generator.target_v")
    testbed.wait_for(lambda: list(folder.glob("cranks/*")))
    assert testbed.stop("daemon") == 0
    summary = emsd("replay", folder, "--json").json
    assert summary["warnings"] == []
    assert summary["recording"]["vehicle_id"] is not None
    assert summary["recording"]["steps"] > 100
    assert summary["recording"]["differing_steps"] == 0
    assert summary["max"]["request_v"] > 26
    assert len(summary["cranks"]) == 1


def test_a_bus_that_chatters_in_standby_leaves_no_gap(testbed):
    adapter = Adapter(link := testbed.folder / "adapter")
    ports = {"can_channel": link, "lin_port": "unused"}
    testbed.start_daemon(["bus-24v-no-sensor"], ports, None, "recorder.enabled = true")
    testbed.wait_for(lambda: adapter.receives(b"O\r"))
    testbed.wait_for(
        lambda: adapter.receives(b"", KEY_OUT) and "mode 1" in testbed.output("daemon")
    )
    # Each frame has three inputs, and the record buffer holds 16384 of them.
    with open(adapter.pty.fd, "wb", closefd=False) as bus:
        os.set_blocking(adapter.pty.fd, True)
        bus.write(12000 * KEY_OUT)
    os.set_blocking(adapter.pty.fd, False)
    testbed.wait_for(lambda: adapter.receives(REQUEST, IGNITION_ON))
    assert testbed.stop("daemon") == 0
    assert "cannot record" not in testbed.output("daemon")
    summary = emsd("replay", testbed.folder / "state/recordings", "--json").json
    assert summary["warnings"] == []
    assert summary["recording"]["differing_steps"] == 0
    assert summary["max"]["power_mode"] == 6


def test_a_reload_does_not_rename_the_vehicle_in_the_middle_of_a_recording():
    old, new = (vehicle("bus-24v", f'vehicle_id = "{name}"') for name in ("old", "new"))
    block = reloaded(new, resolve(new), resolve(old).pinned_values).config_block
    assert recorded_vehicle_id(zlib.decompressobj().decompress(block[8:])) == "old"
