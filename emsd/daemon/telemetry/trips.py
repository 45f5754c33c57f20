"""One summary for each trip, from a sample of the outputs each second."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from math import isnan, nan

from emsd._core import MAX_AUTO_STOP_S, RUNNING, SensorMode
from emsd.common.schema.faults import active_faults
from emsd.common.schema.fields import in_standby, rounded
from emsd.common.schema.states import WORDS
from emsd.daemon.telemetry.payloads import TRIP, Event, boot_time_s, new_event, new_id

# A bus that drops out for a moment, or a stall and a new turn of the key, is the same trip.
IGNITION_OFF_S = 5.0
SECONDS_PER_HOUR = 3600

Outputs = Mapping[str, float]


class Trip:
    """From the ignition on. NaN is unknown, and loses every comparison."""

    def __init__(self, outputs: Outputs) -> None:
        self.last = outputs
        self.running = self.has_run = False
        self.ran_s = self._began_s = outputs["time_s"]
        self._id = new_id()
        self._unix_s = self._boot_s = self._min_v = self._max_v = nan
        self._engine_on_s = 0.0
        self._mode_s: dict[float, float] = defaultdict(float)
        self._integrals: dict[str, float] = {}
        self._firsts: dict[str, float] = {}
        self._lasts: dict[str, float] = {}
        self._crank_count = self._fault_bits = 0

    def add(self, outputs: Outputs, running: bool, unix_s: float) -> None:
        before, dt_s = self.last, outputs["time_s"] - self.last["time_s"]
        self._mode_s[before["mode"]] += dt_s
        self._engine_on_s += dt_s if self.running else 0.0
        for name in ("speed_kmh", "fuel_l_per_h"):
            if not isnan(mean := (before[name] + outputs[name]) / 2):
                self._integrals[name] = self._integrals.get(name, 0.0) + mean * dt_s
        for name in ("soc_pct", "charge_in_ah", "charge_out_ah"):
            if not isnan(value := outputs[name]):
                self._firsts.setdefault(name, value)
                self._lasts[name] = value
        self._track_voltage(outputs["voltage_v"])
        self._fault_bits |= int(outputs["faults"])
        self.last, self.running, self._unix_s = outputs, running, unix_s
        self._boot_s = boot_time_s()
        if running:
            self.has_run, self.ran_s = True, outputs["time_s"]

    def add_crank(self, min_voltage_v: float) -> None:
        self._crank_count += 1
        self._track_voltage(min_voltage_v)

    def summary(self, ended_by: str) -> Event:
        # The wall clock is read once, at the end, when NTP has most likely set it.
        end_s, duration_s = round(self._unix_s, 3), self.last["time_s"] - self._began_s
        modes = {WORDS["mode"][mode]: round(s, 1) for mode, s in self._mode_s.items() if s}
        details = {
            "id": self._id,
            "time_s": end_s,
            "start_time_s": round(end_s - duration_s, 3),
            "end_time_s": end_s,
            "duration_s": round(duration_s, 1),
            "ended_by": ended_by,
            "distance_km": self._total("speed_kmh"),
            "fuel_l": self._total("fuel_l_per_h"),
            "engine_on_s": round(self._engine_on_s, 1),
            "soc_start_pct": rounded(self._firsts.get("soc_pct", nan), 2),
            "soc_end_pct": rounded(self._lasts.get("soc_pct", nan), 2),
            "charge_in_ah": self._rise("charge_in_ah"),
            "charge_out_ah": self._rise("charge_out_ah"),
            "min_voltage_v": rounded(self._min_v, 3),
            "max_voltage_v": rounded(self._max_v, 3),
            "time_in_mode_s": modes,
            "crank_count": self._crank_count,
            "faults_seen": active_faults(self._fault_bits),
            "fault_bits": self._fault_bits,
        }
        return new_event(TRIP, details, self._boot_s)

    def _track_voltage(self, voltage_v: float) -> None:
        if voltage_v < self._min_v or isnan(self._min_v):
            self._min_v = voltage_v
        if voltage_v > self._max_v or isnan(self._max_v):
            self._max_v = voltage_v

    def _total(self, per_hour: str) -> float | None:
        return rounded(self._integrals.get(per_hour, nan) / SECONDS_PER_HOUR, 3)

    def _rise(self, name: str) -> float | None:
        return rounded(self._lasts.get(name, nan) - self._firsts.get(name, nan), 4)


class Trips:
    """A trip is a time with the ignition on in which the engine has run.

    `plan_save(soon=...)` is called when `interim_summary` changes: soon if the power may go.
    """

    def __init__(
        self, running_rpm: float, publish: Callable[[Event], None], plan_save: Callable[..., None]
    ) -> None:
        self.running_rpm = running_rpm
        self._publish = publish
        self._plan_save = plan_save
        self._trip: Trip | None = None
        self._ignition = False

    def sample(self, outputs: Outputs, vehicle_awake: bool, unix_s: float) -> None:
        """On a silent bus, a charger's current looks like an engine's. So the bus must be awake."""
        had_ignition, trip = self._ignition, self._trip
        self._ignition = outputs["sensor_mode"] == SensorMode.ENGINE_ON
        if not self._ignition:
            parked = in_standby(outputs["sensor_mode"])
            if trip and (parked or outputs["time_s"] - trip.last["time_s"] >= IGNITION_OFF_S):
                self.end("ignition_off")
            elif trip and trip.has_run and had_ignition:
                self._plan_save(soon=True)
            return
        if not trip:
            if not vehicle_awake:
                return
            trip = self._trip = Trip(outputs)
        running = (
            vehicle_awake
            and outputs["power_mode"] == RUNNING
            and (isnan(outputs["engine_rpm"]) or outputs["engine_rpm"] >= self.running_rpm)
        )
        begins = running and not trip.has_run
        stands = outputs["speed_kmh"] == 0 and trip.last["speed_kmh"] > 0
        halts = stands or (trip.running and not running)
        trip.add(outputs, running, unix_s)
        if outputs["time_s"] - trip.ran_s >= MAX_AUTO_STOP_S:
            self.end("engine_off")
        elif trip.has_run:
            self._plan_save(soon=begins or halts)

    def crank(self, min_voltage_v: float) -> None:
        if self._trip:
            self._trip.add_crank(min_voltage_v)

    def interim_summary(self) -> Event | None:
        """The summary to publish if the daemon stops without warning."""
        return self._summary("interrupted")

    def end(self, ended_by: str) -> None:
        summary, self._trip = self._summary(ended_by), None
        if summary:
            self._publish(summary)

    def _summary(self, ended_by: str) -> Event | None:
        if not (self._trip and self._trip.has_run):
            return None
        return self._trip.summary(ended_by if self._ignition else "ignition_off")
