"""A simulated vehicle whose key and loads the user works, by typing commands."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

from emsd.common.config.battery_settings import Battery
from emsd.tools.simulator._plant import CRANK, IGNITION_ON, KEY_OUT, RUNNING
from emsd.tools.simulator.chassis import BUS, chassis_for
from emsd.tools.simulator.phases import BASE_LOAD_A, Phase, parked, running, starting
from emsd.tools.simulator.rig import Rig
from emsd.tools.simulator.scenarios import Scenario

HELP = """The key is out. Type a command, and press Enter:
  on, start, off        turn the key
  load on, load off     switch the largest load
  lamps on, lamps off   switch the headlamps
  quit
An empty line reads the voltmeter on the battery."""
LARGE_LOADS = 2  # air conditioners


def rehearsal_scenario(battery: Battery) -> Scenario:
    """The largest load makes the cable drop 0.5 V, at 12 V too."""
    chassis = chassis_for(battery.cells, battery.capacity_ah)
    return Scenario(
        "The user turns the key and switches the loads.",
        (parked(inf),),
        soc_pct=92,
        interactive=True,
        chassis=replace(chassis, cable_ohm=chassis.cable_ohm * BUS.cells / battery.cells),
    )


class Rehearsal:
    def __init__(self, rig: Rig, say: Callable[[str], None]) -> None:
        self._rig, self._say = rig, say
        self._key = KEY_OUT
        self._switches = {"load": False, "lamps": False}
        self.ended = False

    def command(self, line: str) -> None:
        match line.lower().removeprefix("key").split():
            case []:
                pass
            case ["on" | "off" as position]:
                self._key = IGNITION_ON if position == "on" else KEY_OUT
            case ["start"]:
                self._key = RUNNING if self._key == RUNNING else CRANK
            case ["load" | "lamps" as name, "on" | "off" as position]:
                self._switches[name] = position == "on"
            case ["quit"]:
                self.ended = True
            case _:
                self._say(HELP.partition("\n")[2])
                return
        if line.strip() and not (self._key == self._rig.phase.power_mode == CRANK):
            self._rig.enter(self._phase())
        self._read_meter()

    def next_phase(self) -> Phase:
        """Only a crank ends by itself."""
        self._key = IGNITION_ON if self._rig.plant.cranking else RUNNING
        self._say("The engine runs." if self._key == RUNNING else "The engine did not start.")
        return self._phase()

    def _phase(self) -> Phase:
        if self._key == KEY_OUT:
            return parked(inf)
        phase = running("engine running", inf, LARGE_LOADS * self._switches["load"], driving=True)
        phase = replace(phase, speed_kmh=0, headlamps=self._switches["lamps"])
        if self._key == CRANK:
            return replace(starting()[1], headlamps=phase.headlamps)
        if self._key == IGNITION_ON:
            load_a = phase.load_a + BASE_LOAD_A * phase.headlamps
            return Phase("ignition on", inf, IGNITION_ON, load_a, headlamps=phase.headlamps)
        return phase

    def _read_meter(self) -> None:
        plant = self._rig.plant
        self._say(f"{self._rig.phase.caption}: {plant.voltage_v:.2f} V, {plant.current_a:+.1f} A")
