"""Weeks of simulated vehicles, as the messages that their gateways would have sent."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cache
from math import inf, nan, pi, sin
from random import Random
from typing import Any

from emsd.common.schema.cranks import crank_record
from emsd.common.schema.faults import FAULTS, active_faults
from emsd.common.schema.fields import to_record
from emsd.common.vehicle import load_vehicle
from emsd.daemon.telemetry.payloads import Event, power_down_details
from emsd.daemon.telemetry.summaries import Summaries
from emsd.daemon.telemetry.trips import Trips
from emsd.fleet.history.messages import EVENT, STATE, SUMMARY, Message
from emsd.fleet.history.schema import DAY_S
from emsd.fleet.payloads import number, read_object
from emsd.fleet.work_list import SIMULATED
from emsd.tools.simulator._plant import KEY_OUT
from emsd.tools.simulator.closed_loop import connect, restarted
from emsd.tools.simulator.injected_faults import InjectedFault
from emsd.tools.simulator.phases import Phase, idling, running, starting
from emsd.tools.simulator.rig import Rig
from emsd.tools.simulator.runs import changed
from emsd.tools.simulator.scenarios import Scenario

DEPARTURES_H = (6.5, 16)
TRIP_S = 1500
STEP_S = 0.5  # of steady driving. Each start has the daemon's own rate.
SAMPLE_S = 15.0
PARKED_A = 0.03
LAMPS_A = 18.0

Json = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    name: str
    days: int = 15
    soh_pct: tuple[float, float] = (100, 100)  # on the first day and the last
    failure: tuple[str, int] | None = None  # it begins in this trip, counted from the end
    lamps_on_last_night: bool = False
    new_battery_on_day: int | None = None
    silent_for_days: float = 0


FLEET = [
    Plan("bus-417", 28, lamps_on_last_night=True),
    Plan("bus-409", 42, soh_pct=(80, 62)),
    Plan("van-03", 42, soh_pct=(76, 64)),
    Plan("bus-405", 42, soh_pct=(66, 55), new_battery_on_day=28),
    Plan("bus-402", failure=("belt-broken", 1)),
    Plan("van-12", failure=("cell-shorted", 2)),
    Plan("van-07", failure=("drain", 2)),
    Plan("bus-411", silent_for_days=3),
    Plan("van-09", failure=("probe-open", 4)),
    *(Plan(f"bus-{n}", soh_pct=(100 - n % 9,) * 2) for n in (401, 403, 404, 406, 407, 408, 410)),
    *(Plan(f"bus-{n}") for n in range(412, 417)),
    *(Plan(f"van-{n:02}", soh_pct=(100 - n,) * 2) for n in (1, 2, 4, 5, 6, 8, 10, 11, 13)),
]


@cache
def _configured(kind: str) -> Any:
    """A gateway that stays on while parked, with the rating of the simulated battery."""
    loaded = load_vehicle("bus-24v" if kind == "bus" else "car-12v")
    rating_a = 4 * loaded.settings.battery.capacity_ah
    return changed(loaded, {"battery.cold_cranking_a": rating_a, "parking.budget_wh": 2000})


class SimulatedVehicle:
    """The real core and the gateway's own summaries, round a simulated plant. Time is Unix time."""

    def __init__(self, plan: Plan, now_s: float) -> None:
        self.messages: list[Message] = []
        self._plan, self._random = plan, Random(plan.name)
        self._vehicle = _configured(plan.name.partition("-")[0])
        self._end_s = now_s - plan.silent_for_days * DAY_S
        today = datetime.fromtimestamp(now_s).replace(hour=0, minute=0)
        self._first_day = today - timedelta(plan.days)
        self._late_h = self._random.uniform(0, 1.5)
        mornings = (self._departures_s(day)[:1] for day in range(plan.days + 1))
        self._lamps_until_s = max(mornings)[0] if plan.lamps_on_last_night else -inf
        self._trips = Trips(
            self._vehicle.settings.engine.running_rpm, self._on_trip, lambda soon: None
        )
        self._core = self._vehicle.new_core()
        self._faults: list[str] = []
        self._off = False

    def run(self) -> None:
        soc_pct, time_s, days = 92.0, self._first_day.timestamp(), self._plan.days
        first_pct, last_pct = self._plan.soh_pct
        for day in range(days + 1):
            if day == self._plan.new_battery_on_day:
                self._core, soc_pct, first_pct, last_pct = self._vehicle.new_core(), 97, 100, 100
            # The plant does not age by itself, so one that wears is built again each day.
            if day in (0, self._plan.new_battery_on_day) or first_pct != last_pct:
                self._build(time_s, soc_pct, first_pct + (last_pct - first_pct) * day / days)
            for phase in self._phases(day):
                self._run_phase(phase)
            soc_pct, time_s = self._rig.plant.soc_pct, self._rig.plant.time_s
        self._send_state("parked")

    def _run_phase(self, phase: Phase) -> None:
        if self._off and phase.power_mode != KEY_OUT:  # the key switches the gateway on again
            self._start_gateway(self._rig.plant.time_s - self._core.time_s)
        self._rig.enter(phase)
        if self._off:
            self._rig.run_uncontrolled(SAMPLE_S)
        else:
            self._loop.run_phase(
                self._core.step, phase.step_s, report=self._sample, report_period_s=SAMPLE_S
            )

    def _departures_s(self, day: int) -> list[float]:
        times = (self._first_day + timedelta(day, hours=h + self._late_h) for h in DEPARTURES_H)
        return [at.timestamp() for at in times if at.timestamp() < self._end_s - 2 * TRIP_S]

    def _failure(self) -> Iterator[InjectedFault]:
        if self._plan.failure:
            name, trips = self._plan.failure
            days = range(self._plan.days + 1)
            starts_s = [at_s for day in days for at_s in self._departures_s(day)]
            yield InjectedFault(name, starts_s[-trips] + TRIP_S / 5, inf)

    def _build(self, time_s: float, soc_pct: float, soh_pct: float) -> None:
        scenario = Scenario(
            "", (Phase("", 0, KEY_OUT, 0),), soc_pct, soh_pct, temp_c=self._ambient_c(time_s),
            prelude_s=-time_s, injected_faults=tuple(self._failure()),
        )  # fmt: skip
        self._rig = Rig(self._vehicle.settings, scenario)
        self._start_gateway(0)

    def _start_gateway(self, outage_s: float) -> None:
        self._core, self._off = restarted(self._vehicle, self._core, outage_s), False
        self._loop = connect(self._vehicle, self._rig, self._core, self._on_faults)
        self._summaries, self._cranks = Summaries(), self._core.crank_count

    def _ambient_c(self, time_s: float) -> float:
        return 12 + 5 * sin(2 * pi * time_s / (11 * DAY_S))

    def _phases(self, day: int) -> Iterator[Phase]:
        for start_s in self._departures_s(day):
            yield from self._parked_until(start_s)
            yield from starting(2)
            yield replace(idling(3), step_s=0.02)
            driving = running("", TRIP_S * self._random.uniform(0.7, 1.3), 0, driving=True)
            yield replace(driving, step_s=STEP_S, scored=False)
        midnight_s = (self._first_day + timedelta(day + 1)).timestamp()
        yield from self._parked_until(min(midnight_s, self._end_s))

    def _parked_until(self, end_s: float) -> Iterator[Phase]:
        """A gateway can go off only between phases, so those with the lamps on are short."""
        lamps_on = 0 <= self._lamps_until_s - end_s < DAY_S / 2
        duration_s, load_a = (TRIP_S, LAMPS_A) if lamps_on else (inf, PARKED_A)
        ambient_c = self._ambient_c(end_s)
        while self._rig.plant.time_s < end_s - 1:
            yield Phase("", duration_s, KEY_OUT, load_a, ambient_c=ambient_c, latest_end_s=end_s)

    def _sample(self) -> None:
        core, outputs = self._core, self._core.outputs()
        if core.crank_count != self._cranks:
            self._cranks, crank = core.crank_count, crank_record(core.last_crank())
            min_v, peak_a = (
                number(crank[key]) or nan for key in ("min_voltage_v", "peak_current_a")
            )
            self._trips.crank(min_v)
            self._summaries.crank(min_v, peak_a)
            self._send(EVENT, {"event": "crank", **crank})
        self._trips.sample(outputs, core.vehicle_awake, outputs["time_s"])
        if summary := self._summaries.sample(outputs, outputs["time_s"]):
            self._send(SUMMARY, summary)
        if core.may_power_down and not self._off:
            self._send(EVENT, {"event": "power_down", "allowed": True, **power_down_details(core)})
            self._send_state("power_down")
            self._off = True

    def _on_faults(self) -> None:
        before, self._faults = self._faults, active_faults(self._core.faults)
        for name in sorted({*before} ^ {*self._faults}):
            active, fault = name in self._faults, FAULTS[name]
            message = f"{fault.meaning} {fault.check}" if active else "Cleared."
            self._send(
                EVENT, {"event": "fault", "fault": name, "active": active, "message": message}
            )

    def _on_trip(self, trip: Event) -> None:
        self._send(EVENT, read_object(trip.payload))

    def _send_state(self, because: str) -> None:
        state = to_record(self._core.outputs()) | power_down_details(self._core)
        self._send(STATE, state | {"sent_because": because, "power_down_reason": state["reason"]})

    def _send(self, kind: str, content: Json) -> None:
        if self._off:
            return
        now_s, name = self._rig.plant.time_s, self._plan.name
        sender = {"release": SIMULATED} if kind != EVENT else {}
        members = {"id": f"{len(self.messages)}", "time_s": now_s, **content, **sender}
        members |= {"gateway_id": f"sim-{name}", "sent_s": now_s}
        self.messages.append(Message(name, kind, members, now_s, now_s))


def simulated_messages(plan: Plan, now_s: float) -> list[Message]:
    vehicle = SimulatedVehicle(plan, now_s)
    vehicle.run()
    return vehicle.messages
