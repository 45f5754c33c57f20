"""The checks of the service, as the Debian package installs it. Each builds on the last."""

import json
import os
import pwd
import re
import shutil
import signal
import subprocess
import time
from itertools import pairwise
from pathlib import Path

from gateway import (
    CONFIG,
    PACKAGE,
    PACKAGE_VENV,
    SAVE_PERIOD_S,
    add_vcan,
    configure,
    journal,
    logged,
    run,
    say,
    sh,
    size_mb,
    status,
    unit,
    vehicle,
    wait_for,
    wait_for_target,
)
from vehicle import (
    BATTERY_CHARGE,
    NO_REQUEST,
    REQUEST,
    RUNNING,
    Dump,
    FdBattery,
    answer_to,
    charge_out_mah,
    pwm,
    requested_pwm,
)

EXAMPLES = "/usr/share/doc/emsd/examples"
PIN = Path("/var/lib/emsd/pwmchip0/pwm0")
CLAIM, CANNOT_CLAIM = 0x18EEFF27, 0x18EEFFFE
FD_REQUEST = "2A1"
FD_DBC = """VERSION ""
NS_ :
BS_:
BU_:
BO_ 672 Power: 48 Vector__XXX
 SG_ Volts : 352|16@1+ (0.001,0) [0|65] "V" Vector__XXX
 SG_ Amps : 368|16@1- (0.1,0) [-3000|3000] "A" Vector__XXX
BO_ 673 FdRequest: 16 Vector__XXX
 SG_ Setpoint : 112|16@1+ (0.001,0) [0|65] "V" Vector__XXX
"""
TWO_BUSES = """extends = "bus-24v-no-sensor"
regulator.tuning = "open-loop"
[can]
channel = "vcan0"
dbc = ["fd.dbc"]
buses.battery.channel = "vcan1"
request = { bus = "battery", message = "FdRequest", pwm = "Setpoint", counter = false, crc = false }
[inputs]
battery_voltage = { can = "Power.Volts", bus = "battery", timeout_s = 3 }
battery_current = { can = "Power.Amps", bus = "battery", timeout_s = 3 }
supply_voltage = false
"""


def installs_offline() -> str:
    links = {link["link_type"] for link in json.loads(sh("ip --json link"))}
    assert links <= {"loopback", "can"}, links
    assert not shutil.which("cc")
    sh(f"dpkg --install {PACKAGE}")
    sh("systemctl is-enabled emsd", fails=True)
    assert sh("stat --format '%U:%G %a' /etc/emsd") == "root:emsd 2750"
    megabytes = size_mb(PACKAGE_VENV, "/usr/share/doc/emsd")
    return f"{sh('emsd --version')}, {megabytes} MB, {sh('systemctl --version').splitlines()[0]}"


def has_a_man_page_and_completion() -> None:
    assert "emsd doctor" in sh("zcat /usr/share/man/man1/emsd.1.gz")
    script = ". /usr/share/bash-completion/completions/emsd; COMP_WORDS=(emsd doc); COMP_CWORD=1"
    assert sh(f"bash -c '{script}; _emsd_completion emsd; echo $COMPREPLY'") == "doctor"


def sends_you_elsewhere_for_an_extra() -> None:
    assert "another computer" in sh("emsd tune steps.csv", fails=True)


def scores_under_3() -> str:
    assert sh("systemd-analyze verify emsd.service") == ""
    score = float(re.findall(r"emsd.service: ([\d.]+)", sh("systemd-analyze security emsd"))[0])
    assert score < 3, score
    return f"exposure {score}"


def assert_refuses_to_start(reason: str) -> None:
    sh("systemctl start emsd", fails=True)
    time.sleep(5)  # several times RestartSec
    state = [unit(name) for name in ("ExecMainStatus", "ActiveState", "NRestarts")]
    assert state == ["78", "failed", "0"], state
    assert logged(reason), f"the journal does not name {reason}"


def a_bad_config_exits_78_once() -> None:
    configure(target_v=99)
    assert_refuses_to_start("generator.target_v")


def no_systemd_extra_exits_78_once() -> None:
    configure()
    [package] = PACKAGE_VENV.glob("lib/*/site-packages/systemd")
    hidden = package.rename(package.with_name("hidden"))
    assert_refuses_to_start("systemd-python")
    hidden.rename(package)


def becomes_ready() -> str:
    sh("systemctl enable --now emsd")
    assert (unit("Type"), unit("SubState")) == ("notify", "running")
    wait_for("a status line", lambda: unit("StatusText"))
    pid = int(unit("MainPID"))
    assert Path(f"/proc/{pid}").stat().st_uid == pwd.getpwnam("emsd").pw_uid != 0
    assert (os.sched_getscheduler(pid), os.sched_getparam(pid)[0]) == (os.SCHED_FIFO, 49)
    return unit("StatusText")


def sends_requests() -> str:
    steps = wait_for_target(27.5)
    frames = Dump(REQUEST, 200).frames()
    assert len(frames) == 200, len(frames)
    assert all((after[6] - before[6]) % 16 == 1 for before, after in pairwise(frames))
    return f"{len(frames)} frames with the counter in order, PWM {steps}"


def status_needs_no_flags() -> str:
    now = status()
    assert (now["mode"], now["daemon"]["pid"]) == ("fixed", int(unit("MainPID"))), now
    return f"{now['voltage_v']} V after {now['timing']['ticks']} ticks"


def the_doctor_reads_socketcan_beside_the_daemon() -> str:
    report = subprocess.run(["emsd", "doctor", "-c", CONFIG], capture_output=True, text=True).stdout
    line = next(line for line in report.splitlines() if line.startswith("engine_speed"))
    assert "rpm" in line, report
    assert "No other node" in report, report
    return " ".join(line.split())


def its_recording_replays() -> str:
    summary = json.loads(sh("emsd replay /var/lib/emsd/recordings --json 2>/dev/null"))
    assert summary["recording"]["steps"] > 1000, summary
    assert summary["recording"]["differing_steps"] == 0, summary
    return f"{summary['recording']['steps']} steps"


def logs_structured_fields() -> str:
    modes = [entry["EMSD_MODE"] for entry in journal() if "EMSD_MODE" in entry]
    assert modes, "no entry has EMSD_MODE"
    return f"EMSD_MODE={modes[-1]}"


def reloads() -> str:
    pid, before = unit("MainPID"), requested_pwm()
    configure(target_v=28.2)
    sh("systemctl reload emsd")
    after = wait_for_target(28.2)
    assert unit("MainPID") == pid
    group = Path("/sys/fs/cgroup/system.slice/emsd.service")
    assert "\nmax 0\n" in (group / "memory.events").read_text(), "the memory cap was reached"
    peak_mib = int((group / "memory.peak").read_text()) >> 20
    return f"PWM {before} to {after} in one process, peak memory {peak_mib} MiB"


def a_bad_reload_keeps_the_old_config() -> None:
    pid = unit("MainPID")
    configure(target_v=99)
    sh("systemctl reload emsd", fails=True)
    assert not journal("EMSD_FAULT=config_rejected")
    os.kill(int(pid), signal.SIGHUP)  # past the unit's own check
    wait_for("config_rejected", lambda: journal("EMSD_FAULT=config_rejected"))
    wait_for_target(28.2)
    assert unit("MainPID") == pid


def a_reload_names_a_key_that_needs_a_restart() -> None:
    assert not logged("can.channel")
    configure(target_v=28.2, channel="vcan1")
    sh("systemctl reload emsd")
    wait_for("the key's name", lambda: logged("can.channel"))
    wait_for_target(28.2)
    configure()
    sh("systemctl reload emsd")
    wait_for_target(27.5)


def outlives_its_interface() -> None:
    pid = unit("MainPID")
    for lose, restore in (
        ("ip link set vcan0 down", lambda: sh("ip link set vcan0 up")),
        ("ip link delete vcan0", add_vcan),
    ):
        seen = len(journal("EMSD_FAULT=can_down"))
        sh(lose)
        wait_for("can_down", lambda n=seen: len(journal("EMSD_FAULT=can_down")) > n)
        restore()
        wait_for_target(27.5)
        wait_for("it to clear", lambda n=seen: len(journal("EMSD_FAULT=can_down")) > n + 1)
    assert unit("MainPID") == pid


def feeds_the_watchdog_with_the_key_out() -> None:
    pid = unit("MainPID")
    vehicle.power_mode = 0
    time.sleep(30)  # three times WatchdogSec
    assert Dump(REQUEST, 1, quiet_s=2).frames() == []
    vehicle.power_mode = RUNNING
    wait_for_target(27.5)
    assert (unit("MainPID"), unit("NRestarts")) == (pid, "0")


def the_watchdog_restarts_it_after_sigstop() -> None:
    pid = unit("MainPID")
    os.kill(int(pid), signal.SIGSTOP)
    wait_for("a restart", lambda: unit("NRestarts") == "1" and unit("SubState") == "running")
    assert unit("MainPID") != pid
    assert "result 'watchdog'" in sh("journalctl --boot --unit emsd")
    wait_for_target(27.5)


def sends_no_request_on_stop() -> None:
    dump = Dump(REQUEST, quiet_s=5)
    time.sleep(2)
    sh("systemctl stop emsd")
    *_, before, last = map(pwm, dump.frames())
    assert before != last == NO_REQUEST, (before, last)
    assert (unit("Result"), unit("ExecMainStatus")) == ("success", "0")
    sh("systemctl start emsd")


def first_boot() -> None:
    run(
        installs_offline,
        has_a_man_page_and_completion,
        sends_you_elsewhere_for_an_extra,
        scores_under_3,
        a_bad_config_exits_78_once,
        no_systemd_extra_exits_78_once,
        becomes_ready,
        sends_requests,
        logs_structured_fields,
        status_needs_no_flags,
        the_doctor_reads_socketcan_beside_the_daemon,
        reloads,
        a_bad_reload_keeps_the_old_config,
        a_reload_names_a_key_that_needs_a_restart,
        outlives_its_interface,
        feeds_the_watchdog_with_the_key_out,
        the_watchdog_restarts_it_after_sigstop,
        sends_no_request_on_stop,
        its_recording_replays,
    )
    # These take effect at the next boot.
    sh(f"cp {EXAMPLES}/*.network {EXAMPLES}/*.link /etc/systemd/network/")
    sh(f"cp {EXAMPLES}/*.rules /etc/udev/rules.d/")
    sh(f"cp {EXAMPLES}/emsd-power-down.* /etc/systemd/system/")
    sh("systemctl enable systemd-networkd emsd-power-down.path && sync")

    # Charge that only a periodic save can have kept, since nothing stops or syncs from here on.
    # The daemon rations its saves, so this must come soon after a start.
    sh("systemctl restart emsd")
    start_mah = charge_out_mah()
    vehicle.current_a = -100
    wait_for("a discharge", lambda: charge_out_mah() > start_mah + 300)
    saved_mah = charge_out_mah()
    time.sleep(SAVE_PERIOD_S + 1)  # and a second to write it
    say(f"KILL CHARGE_OUT_MAH={saved_mah},{charge_out_mah()}")
    time.sleep(600)


def keeps_its_state_over_a_killed_vm() -> str:
    saved_mah, last_mah = map(int, os.environ["CHARGE_OUT_MAH"].split(","))
    assert (unit("SubState"), unit("NRestarts")) == ("running", "0")
    now_mah = charge_out_mah()
    assert saved_mah <= now_mah <= last_mah + 100, (saved_mah, now_mah, last_mah)
    return f"{last_mah} mAh out at the kill, {now_mah} after"


def reset_battery_starts_again() -> None:
    before_mah = charge_out_mah()
    sh("systemctl stop emsd")
    sh("runuser --user emsd -- emsd reset-battery")
    sh("systemctl start emsd")
    assert charge_out_mah() < before_mah / 10


def networkd_sets_up_a_can_controller() -> str:
    [link] = json.loads(sh("ip --details --json link show can0"))
    can = link["linkinfo"]["info_data"]
    found = "UP" in link["flags"], can["bittiming"]["bitrate"], can["restart_ms"], link["txqlen"]
    assert found == (True, 250000, 100, 8), found
    return "{} bit/s, restart-ms {}, a queue of {}".format(*found[1:])


def udev_sets_up_an_ftdi_adapter() -> None:
    assert Path("/dev/lin0").resolve() == Path("/dev/ttyUSB0")
    assert Path("/sys/class/tty/ttyUSB0/device/latency_timer").read_text() == "1\n"


def opens_a_lin_adapter_that_comes_late() -> None:
    sh("modprobe --remove ftdi_sio usbserial")
    configure(profile="bus-24v")
    sh("systemctl restart emsd && modprobe ftdi_sio")
    descriptors = f"ls -l /proc/{unit('MainPID')}/fd || true"
    wait_for("the port to open", lambda: "/dev/ttyUSB0" in sh(descriptors))


def defends_its_address() -> str:
    configure()
    sh("systemctl restart emsd")
    wait_for_target(27.5)
    name = answer_to(0x18EAFFF9, "00EE00", CLAIM)
    assert answer_to(CLAIM, "FFFFFFFFFFFFFFFF", CLAIM) == name
    assert Dump("18FECA27", 1).frames(), "no DM1"
    wait_for_target(27.5)
    return f"NAME {name[::-1].hex()}"


def loses_its_address_until_the_next_start() -> None:
    answer_to(CLAIM, "0100000000000000", CANNOT_CLAIM)
    assert Dump("00000027", 1, quiet_s=3, mask="000000FF").frames() == []
    now = status()
    assert "address_lost" in now["faults"], now
    assert (now["mode"], now["request_v"]) == ("off", None), now
    vehicle.power_mode = 0
    wait_for("the key to be out", lambda: status()["power_mode"] == 0)
    vehicle.power_mode = RUNNING
    wait_for_target(27.5)
    assert "address_lost" not in status()["faults"]


def fd_request_v() -> float:
    [request] = Dump(FD_REQUEST, 1, device="vcan1", mask="7FF").frames()
    assert len(request) == 16, request
    return int.from_bytes(request[14:], "little") / 1000


def uses_two_buses_and_can_fd_both_ways() -> str:
    sh("ip link add vcan1 mtu 72 type vcan && ip link set vcan1 up")
    FdBattery().start()
    CONFIG.with_name("fd.dbc").write_text(FD_DBC)
    CONFIG.write_text(TWO_BUSES)
    sh("systemctl restart emsd")
    request_v = fd_request_v()
    assert 25.4 <= request_v <= 30.5, request_v
    now = status()
    found = round(now["voltage_v"], 1), now["current_a"], round(now["engine_rpm"], -1)
    assert found == (25.0, -12.5, 800), now
    assert Dump(FD_REQUEST, 1, quiet_s=2, mask="7FF").frames() == []
    assert Dump(BATTERY_CHARGE, 1, quiet_s=2, device="vcan1").frames() == []
    report = subprocess.run(["emsd", "doctor", "-c", CONFIG], capture_output=True, text=True).stdout
    assert re.search(r"^battery_current .* -12.5 A", report, re.MULTILINE), report
    return "{} V, {} A and {} rpm in, {} V out".format(*found, request_v)


def a_classic_interface_is_a_fault_for_fd_frames() -> str:
    sh("ip link set vcan1 down && ip link set vcan1 mtu 16 up")
    wait_for("the cause", lambda: logged("CAN FD is needed for FdRequest, Power"))
    wait_for("refusals", lambda: status()["can"]["battery"]["refused_frames"] > 200)
    now = status()
    assert "can_down" in now["faults"], now
    assert now["can"]["can"]["refused_frames"] == 0, now
    charge_out_mah()  # the other bus goes on
    sh("ip link set vcan1 down && ip link set vcan1 mtu 72 up")
    fd_request_v()
    wait_for("it to clear", lambda: "can_down" not in status()["faults"])
    return f"{now['can']['battery']['refused_frames']} frames refused"


def may_write_only_the_devices_in_sysfs() -> None:
    in_sandbox = f"nsenter --target {unit('MainPID')} --mount tee"
    sh(f"echo written | {in_sandbox} /sys/class/net/vcan0/ifalias")  # a link into /sys/devices
    assert Path("/sys/class/net/vcan0/ifalias").read_text() == "written\n"
    assert "Read-only" in sh(
        f"echo Y | {in_sandbox} /sys/module/printk/parameters/time", fails=True
    )


def pin_after(command: str) -> str:
    """The next start fails on its config, so only the unit can have switched the pin off."""
    PIN.mkdir(parents=True, exist_ok=True)
    for name in ("enable", "period", "duty_cycle"):
        (PIN / name).write_text("0\n")
    sh(f"chown --recursive emsd {PIN.parent}")
    CONFIG.write_text(
        f"""extends = "bus-24v-no-sensor"
        can.channel = "vcan0"
        pwm_pin = {{ enabled = true, chip = "{PIN.parent}" }}"""
    )
    sh("systemctl restart emsd")
    wait_for("pulses", lambda: (PIN / "enable").read_text() == "1\n")
    configure(target_v=99)
    sh(command)
    wait_for("the end", lambda: (unit("ActiveState"), unit("ExecMainStatus")) == ("failed", "78"))
    return (PIN / "enable").read_text().strip()


def the_unit_switches_a_pwm_pin_off_after_a_kill() -> None:
    # Stopped first, or one process could act on the other's death.
    kill = "systemctl kill --signal STOP emsd && systemctl kill --signal KILL emsd"
    assert pin_after(f"rm /run/emsd/pwm-enable && {kill}") == "1", "something else switched it off"
    assert pin_after(kill) == "0"


def the_unit_switches_a_pwm_pin_off_after_the_watchdog() -> None:
    assert pin_after("systemctl kill --signal STOP emsd") == "0"
    assert "result 'watchdog'" in sh("journalctl --boot --unit emsd")
    configure()
    sh("systemctl start emsd")


def second_boot() -> None:
    run(
        keeps_its_state_over_a_killed_vm,
        reset_battery_starts_again,
        networkd_sets_up_a_can_controller,
        udev_sets_up_an_ftdi_adapter,
        opens_a_lin_adapter_that_comes_late,
        defends_its_address,
        loses_its_address_until_the_next_start,
        uses_two_buses_and_can_fd_both_ways,
        a_classic_interface_is_a_fault_for_fd_frames,
        may_write_only_the_devices_in_sysfs,
        the_unit_switches_a_pwm_pin_off_after_a_kill,
        the_unit_switches_a_pwm_pin_off_after_the_watchdog,
    )
    say("DONE once the flag file has powered the guest off")
    sh("runuser --user emsd -- touch /run/emsd/may-power-down")
    time.sleep(120)
    raise AssertionError("the guest is still on")
