"""Runs in the guest: the daemon's LIN port, tick and core on the modelled UART."""

import asyncio
import fcntl
import gc
import grp
import os
import resource
import struct
import subprocess
import sys
import termios
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from emsd._core import SensorMode
from emsd.common.buses._lin import Outcome
from emsd.common.buses.lin_inputs import LinReceiver
from emsd.common.config.lin_settings import LinBus
from emsd.common.vehicle import load_vehicle
from emsd.daemon._timer import Ticker
from emsd.daemon.bus import ignore
from emsd.daemon.lin_port import LinPort
from emsd.daemon.lin_uart import open_port
from emsd.daemon.tick_loop import TickLoop, lower_thread_priority
from emsd.tools.commissioning.capture import BusCapture
from emsd.tools.commissioning.lin_checks import lin_finding
from emsd.tools.commissioning.listening import listen

REPOSITORY = Path(__file__).resolve().parents[2]
MODEL = Path("/sys/module/linuart/parameters")
TTY = f"ttyS{int((MODEL / 'line').read_text())}"
UNIT_PRIORITY = 49
SERVICE_UID = 999
TICK_S = 0.005
SETTLE_S = 0.5
MEASURE_S = 2.0
MAX_HEADER_US = 2479  # 1.4 times 34 bits at 19200 baud
# The profiles, and the fewest good frames a second.
SENSORS = {"reference": ('"car-12v"', 195), "Hella": ('["car-12v", "hella-ibs"]', 99)}
TIOCSBRK, TIOCCBRK = 0x5427, 0x5428
IOCTL_BREAK = 'lin.break_method = "ioctl"'


def report(passed, text):
    say(f"{'ok  ' if passed else 'FAIL'} {text}")
    return passed


def say(text):
    print(f"uart-test: {text}", flush=True)


def vehicle_with(profiles, toml=""):
    path = Path("/run/vehicle.toml")
    path.write_text(f'extends = {profiles}\nlin.port = "/dev/{TTY}"\n{toml}')
    return load_vehicle(str(path))


def apply_udev_example(udevadm):
    """As a user would, with the line for an on-chip UART."""
    rules = (REPOSITORY / "deploy/examples/80-emsd-lin.rules").read_text()
    Path("/run/udev/rules.d").mkdir(parents=True)
    Path("/run/udev/rules.d/80-emsd-lin.rules").write_text(
        rules.replace('#SUBSYSTEM=="tty", KERNEL=="ttyS1"', f'SUBSYSTEM=="tty", KERNEL=="{TTY}"')
    )
    subprocess.run([udevadm, "test", f"/sys/class/tty/{TTY}"], check=True)


@contextmanager
def as_service_user():
    os.setgroups([grp.getgrnam("dialout").gr_gid])
    os.seteuid(SERVICE_UID)
    try:
        yield
    finally:
        os.seteuid(0)


@contextmanager
def at_unit_priority():
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(UNIT_PRIORITY))
    try:
        yield
    finally:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


async def good_frames_hz(vehicle):
    loop, core, ticker = asyncio.get_running_loop(), vehicle.new_core(), Ticker()
    loop.set_default_executor(ThreadPoolExecutor(initializer=lower_thread_priority))
    wiring = vehicle.lin["lin"]
    receive = LinReceiver(wiring.inputs, core).receive
    port = LinPort(vehicle.settings.lin, wiring.plan, receive, ignore)

    def tick():
        port.poll(time.monotonic())
        core.step(time.monotonic())

    async def count_after(wait_s):
        if (await asyncio.wait([serving], timeout=wait_s))[0]:
            raise serving.result()
        port.check_health()
        return port.outcomes[Outcome.GOOD], time.monotonic()

    start_s = time.monotonic()
    ticker.restart(start_s, TICK_S)
    port.set_sensor_mode(SensorMode.ENGINE_ON, start_s, TICK_S)
    loop.start_ticking(ticker, tick)
    serving = asyncio.create_task(port.serve(ignore))
    first, first_s = await count_after(SETTLE_S)
    last, last_s = await count_after(MEASURE_S)
    loop.stop_ticking()
    ticker.close()
    serving.cancel()
    await asyncio.wait([serving])
    return (last - first) / (last_s - first_s)


def measure(name, vehicle, delay, min_hz):
    """Whether it passed. `torn` counts the changes of speed in the middle of a byte."""
    for parameter, value in {"start_16ths": delay, "header_us_max": 0, "torn": 0}.items():
        (MODEL / parameter).write_text(str(value))
    with at_unit_priority(), as_service_user(), asyncio.Runner(loop_factory=TickLoop) as runner:
        rate_hz = runner.run(good_frames_hz(vehicle))
    header_us, torn = (int((MODEL / one).read_text()) for one in ("header_us_max", "torn"))
    passed = rate_hz >= min_hz and header_us <= MAX_HEADER_US and not torn
    return report(
        passed,
        f"{name}, start delay {delay}/16: {rate_hz:.1f} good "
        f"frames a second, longest header {header_us / 1000:.2f} ms, {torn} bytes torn",
    )


def doctor_finds(vehicle, cause, words):
    capture = BusCapture(vehicle)
    failures = listen(capture, ["lin"], 1)
    finding = lin_finding(capture, "lin")
    passed = not failures and finding.cause == cause and words in finding.message
    return report(passed, f"doctor: {failures or finding.message}")


async def overhears(vehicle):
    """The guest plays the other master through the same UART, with real breaks."""
    frames, opened = [], asyncio.Event()
    port = LinPort(
        vehicle.settings.lin, vehicle.lin["lin"].plan, lambda *f: frames.append(f), ignore
    )
    port.set_sensor_mode(SensorMode.ENGINE_ON, 0, TICK_S)
    serving = asyncio.create_task(port.serve(opened.set))
    await asyncio.wait_for(opened.wait(), SETTLE_S)
    fd = os.open(f"/dev/{TTY}", os.O_WRONLY | os.O_NOCTTY)
    before = int((MODEL / "headers").read_text())
    for header in (b"\x55\x20", b"\x55\x03") * 50:  # nothing answers the second
        fcntl.ioctl(fd, TIOCSBRK)
        await asyncio.sleep(0.001)
        fcntl.ioctl(fd, TIOCCBRK)
        os.write(fd, header)
        await asyncio.sleep(0.01)
    port.poll(time.monotonic())
    headers = int((MODEL / "headers").read_text()) - before
    serving.cancel()
    await asyncio.wait([serving])
    os.close(fd)
    passed = (len(frames), headers) == (50, 100)
    return report(passed, f"passive: {len(frames)} of 50 frames")


def drives_modem_line(name, line):
    """A line that is asserted is low."""
    fd, asserted = os.open(f"/dev/{TTY}", os.O_RDONLY | os.O_NOCTTY), []

    def note():
        (lines,) = struct.unpack("I", fcntl.ioctl(fd, termios.TIOCMGET, bytes(4)))
        asserted.append(bool(lines & line))

    with ExitStack() as resources:
        open_port(LinBus(port=f"/dev/{TTY}", enable_pin=name), 19200, resources)
        note()
    note()
    os.close(fd)
    passed = asserted == [False, True]
    return report(passed, f"{name} is high only while the port is open")


def checks(udevadm, delays):
    vehicles = {name: vehicle_with(profiles) for name, (profiles, _) in SENSORS.items()}
    reference, by_ioctl = vehicles["reference"], vehicle_with('"car-12v"', IOCTL_BREAK)
    gc.freeze()

    yield doctor_finds(reference, "lin_trigger", "80-emsd-lin.rules")
    Path("/dev", TTY).chmod(0o666)
    with as_service_user():
        yield doctor_finds(reference, "lin_slow", "refused the daemon's real-time priority")
    resource.setrlimit(resource.RLIMIT_RTPRIO, (UNIT_PRIORITY, UNIT_PRIORITY))
    with as_service_user():
        yield doctor_finds(reference, "lin_slow", "receive trigger is 8 bytes")
    Path("/dev", TTY).chmod(0o600)

    apply_udev_example(udevadm)
    yield doctor_finds(reference, None, "were good")
    yield asyncio.run(overhears(vehicle_with('"car-12v"', "lin.passive = true")))
    yield drives_modem_line("rts", termios.TIOCM_RTS)
    yield drives_modem_line("dtr", termios.TIOCM_DTR)
    for name, (_, min_hz) in SENSORS.items():
        yield from (measure(name, vehicles[name], delay, min_hz) for delay in delays)
    yield measure("reference with the ioctl break", by_ioctl, max(delays), SENSORS["reference"][1])


def main():
    passed = [*checks(sys.argv[1], [*map(int, sys.argv[2:])])]
    say("DONE" if all(passed) else f"{passed.count(False)} of {len(passed)} checks failed")


if __name__ == "__main__":
    main()
