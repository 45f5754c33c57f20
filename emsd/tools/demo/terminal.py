"""`emsd demo`: what the terminal shows."""

import json
import signal
from contextlib import ExitStack, suppress
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread
from typing import Any

from paho.mqtt import subscribe
from paho.mqtt.client import MQTTMessage
from rich.console import Console

from emsd.installation import install_advice
from emsd.tools.demo import broker
from emsd.tools.demo.processes import python_module
from emsd.tools.demo.testbed import VEHICLE_ID, Testbed

GAUGE_LOW_V = 27.0
GAUGE_STEP_V = 0.1
GAUGE_WIDTH = 20
TARGET_V = 28.33
NEAR_TARGET_V = 0.2
# Rows arrive ten a second. Show more of them just after something has happened.
TRANSIENT_S = 2.5
TRANSIENT_EVERY = 2
STEADY_EVERY = 10


def run_demo(duration_s: float | None, with_dashboard: bool) -> None:
    console = Console(highlight=False, soft_wrap=True)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, _interrupt_once)
    with suppress(KeyboardInterrupt), TemporaryDirectory() as folder, ExitStack() as stack:
        testbed = Testbed(Path(folder), stack)
        mqtt_port = broker.free_port() if broker.is_available() else None
        if mqtt_port:
            testbed.start("broker", python_module("emsd.tools.demo.broker", str(mqtt_port)))
        ports = testbed.start_vehicle("start")
        if mqtt_port:
            testbed.wait_for(lambda: broker.is_listening(mqtt_port))
        # Before the daemon, so that it receives the crank.
        address = testbed.start_dashboard(mqtt_port) if mqtt_port and with_dashboard else None
        testbed.start_daemon(["bus-24v"], ports, mqtt_port, broker.SETTINGS)
        _print_header(console, ports, mqtt_port, address)
        states = _subscribe(mqtt_port) if mqtt_port else []
        _print_rows(console, testbed, states, duration_s or inf)
    console.print("Stopped. Nothing is left running.")


def _interrupt_once(*_: object) -> None:
    """A second Ctrl-C must not cut the clean-up short."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _subscribe(port: int) -> list[dict[str, Any]]:
    """The states are appended as they arrive, until the process ends."""
    states: list[dict[str, Any]] = []

    def on_message(_client: object, _data: object, message: MQTTMessage) -> None:
        states.append(json.loads(message.payload))

    arguments = (on_message, f"emsd/{VEHICLE_ID}/state")
    address = {"hostname": broker.LOOPBACK, "port": port}
    Thread(target=subscribe.callback, args=arguments, kwargs=address, daemon=True).start()
    return states


def _print_header(
    console: Console, ports: dict[str, str], mqtt_port: int | None, address: str | None
) -> None:
    console.print("[bold]emsd against a simulated 24 V bus.[/] Ctrl-C stops it.")
    console.print(f"LIN on {ports['lin_port']}, CAN (slcan) on {ports['can_channel']}.")
    if mqtt_port:
        console.print(f"MQTT: mosquitto_sub -h {broker.LOOPBACK} -p {mqtt_port} -t 'emsd/#' -v")
    else:
        console.print(f"No MQTT. {install_advice('demo')}", markup=False)
    if address:
        console.print(f"Dashboard: [bold]{address}#vehicle={VEHICLE_ID}")
    else:
        console.print(f"No dashboard. {install_advice('web')}", markup=False)
    console.print(f"\n[bold]  time   load  request  battery  {f'| is {TARGET_V} V':22}over MQTT")


def _gauge(voltage_v: float) -> str:
    def column(volts: float) -> int:
        return min(max(round((volts - GAUGE_LOW_V) / GAUGE_STEP_V), 0), GAUGE_WIDTH - 1)

    cells = ["."] * GAUGE_WIDTH
    cells[column(TARGET_V)] = "|"
    colour = "green" if abs(voltage_v - TARGET_V) < NEAR_TARGET_V else "yellow"
    cells[column(voltage_v)] = f"[bold {colour}]#[/]"
    return "".join(cells)


def _telemetry(states: list[dict[str, Any]]) -> str:
    """The newest state that has not been shown."""
    if not states:
        return ""
    state = states[-1]
    states.clear()
    soc = "" if state["soc_pct"] is None else f", SOC {state['soc_pct']:.0f} %"
    return " ".join([f"{state['mode']}{soc}", *state["faults"]])


def _print_rows(
    console: Console, testbed: Testbed, states: list[dict[str, Any]], duration_s: float
) -> None:
    phase, phase_start_s, rows_in_phase = "", 0.0, 0
    for row in testbed.truth():
        time_s, voltage_v = float(row["time_s"]), float(row["true_voltage_v"])
        if row["phase"] != phase:
            phase, phase_start_s, rows_in_phase = row["phase"], time_s, 0
            console.print(f"[bold cyan]{phase}")
        every = TRANSIENT_EVERY if time_s - phase_start_s < TRANSIENT_S else STEADY_EVERY
        if rows_in_phase % every == 0 or time_s >= duration_s:
            request = f"{float(row['request_v']):5.2f} V" if row["request_v"] else "   none"
            console.print(
                f"{time_s:4.1f} s  {float(row['true_load_a']):3.0f} A  {request}  "
                f"{voltage_v:5.2f} V  {_gauge(voltage_v)}  {_telemetry(states)}".rstrip()
            )
        rows_in_phase += 1
        if time_s >= duration_s:
            return
