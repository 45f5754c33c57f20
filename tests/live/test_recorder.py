import os

from tests.live.test_can_port import IGNITION_ON, KEY_OUT, REQUEST, Adapter
from tests.live.test_lifecycle import reload
from tests.support import emsd


def test_the_daemons_recording_replays_to_the_same_decisions(stage):
    folder = stage.folder / "state/recordings"
    stage.start_daemon(["bus-24v"], stage.start_vehicle("errand"), None, "recorder.enabled = true")
    stage.wait_for(lambda: "sensor mode" in stage.output("daemon"))
    reload(stage, "generator.target_v = 27.8", "reloaded: generator.target_v")
    stage.wait_for(lambda: list(folder.glob("cranks/*")))
    assert stage.stop("daemon") == 0
    summary = emsd("replay", folder, "--json").json
    assert summary["warnings"] == []
    assert summary["recording"]["vehicle_id"] is not None
    assert summary["recording"]["steps"] > 100
    assert summary["recording"]["differing_steps"] == 0
    assert summary["max"]["request_v"] > 26
    assert len(summary["cranks"]) == 1


def test_a_bus_that_chatters_in_standby_leaves_no_gap(stage):
    adapter = Adapter(link := stage.folder / "adapter")
    ports = {"can_channel": link, "lin_port": "unused"}
    stage.start_daemon(["bus-24v-no-sensor"], ports, None, "recorder.enabled = true")
    stage.wait_for(lambda: adapter.receives(b"O\r"))
    stage.wait_for(lambda: adapter.receives(b"", KEY_OUT) and "mode 1" in stage.output("daemon"))
    # Each frame has three inputs, and the record buffer holds 16384 of them.
    with open(adapter.pty.fd, "wb", closefd=False) as bus:
        os.set_blocking(adapter.pty.fd, True)
        bus.write(12000 * KEY_OUT)
    os.set_blocking(adapter.pty.fd, False)
    stage.wait_for(lambda: adapter.receives(REQUEST, IGNITION_ON))
    assert stage.stop("daemon") == 0
    assert "cannot record" not in stage.output("daemon")
    summary = emsd("replay", stage.folder / "state/recordings", "--json").json
    assert summary["warnings"] == []
    assert summary["recording"]["differing_steps"] == 0
    assert summary["max"]["power_mode"] == 6
