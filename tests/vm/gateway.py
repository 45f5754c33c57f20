"""What the checks do to the guest, and ask of it."""

import json
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from vehicle import Vehicle, requested_pwm

CONFIG = Path("/etc/emsd/emsd.toml")
PACKAGE = "/mnt/emsd.deb"
PACKAGE_VENV = Path("/usr/lib/emsd")
SAVE_PERIOD_S = 2
MAX_INSTALLED_MB = 40

vehicle = Vehicle()


def say(text: str) -> None:
    print(f"vm-test: {text}")


def sh(command: str, *, fails: bool = False) -> str:
    done = subprocess.run(
        command, shell=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    assert bool(done.returncode) == fails, f"{command} gave {done.returncode}: {done.stdout}"
    return done.stdout.strip()


def unit(name: str) -> str:
    return sh(f"systemctl show --value --property {name} emsd")


def wait_for(what: str, condition: Callable[[], object], limit_s: float = 120) -> None:
    deadline_s = time.monotonic() + limit_s
    while not condition():
        assert time.monotonic() < deadline_s, f"waited {limit_s} s for {what}"
        time.sleep(0.5)


def journal(match: str = "") -> list[dict[str, str]]:
    lines = sh(f"journalctl --quiet --boot --output json _SYSTEMD_UNIT=emsd.service {match}")
    return [json.loads(line) for line in lines.splitlines()]


def logged(text: str) -> int:
    return sum(text in entry["MESSAGE"] for entry in journal())


def status() -> dict:
    return json.loads(sh("emsd status --json"))


def configure(
    target_v: float = 27.5, channel: str = "vcan0", profile: str = "bus-24v-no-sensor"
) -> None:
    current = 'inputs.battery_current = { can = "VEP1.NetBatteryCurrent", timeout_s = 3 }'
    CONFIG.write_text(
        f"""extends = "{profile}"
        vehicle_id = "bus-1"
        can.channel = "{channel}"
        generator.target_v = {target_v}
        regulator.tuning = "open-loop"
        recorder.enabled = true
        state.save_period_s = {SAVE_PERIOD_S}
        {current if profile == "bus-24v-no-sensor" else 'lin.port = "/dev/lin0"'}
        """
    )


def wait_for_target(target_v: float) -> int:
    # The profile's generator gives 25.4 V at 10 % and 30.6 V at 90 %. A step is 5/3 %.
    steps = (10 + (target_v - 25.4) / (30.6 - 25.4) * 80) * 3 / 5
    wait_for(f"a request for {target_v} V", lambda: abs(requested_pwm() - steps) <= 1.5)
    return requested_pwm()


def add_vcan() -> None:
    sh("ip link add vcan0 type vcan && ip link set vcan0 up")


def size_mb(*folders: Path | str) -> float:
    """On the disk, with the bytecode."""
    total = sh(f"du --block-size 1 --total --summarize {' '.join(map(str, folders))}").split()[-2]
    assert int(total) <= MAX_INSTALLED_MB * 1e6, total
    assert not list(Path(folders[0]).glob("lib/*/site-packages/numpy"))
    return round(int(total) / 1e6, 1)


def run(*checks: Callable[[], str | None]) -> None:
    for check in checks:
        detail = check()
        say(f"ok   {check.__name__.replace('_', ' ')}{f': {detail}' if detail else ''}")
