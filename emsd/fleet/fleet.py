"""The latest data of each vehicle, and whether it is still current. No I/O and no clock."""

from array import array
from collections import OrderedDict
from collections.abc import Callable
from enum import StrEnum
from math import inf, nan

from emsd.common.config.battery_settings import Sensor
from emsd.common.limits import MAX_SAMPLES_PLOTTED, MAX_VEHICLES
from emsd.common.schema.fields import FIELDS, in_standby, rounded
from emsd.fleet.events import Event, add_event, read_event
from emsd.fleet.payloads import (
    InvalidMessageError,
    Json,
    check_id,
    is_probe,
    number,
    read_crank,
    read_object,
    read_state,
    split_topic,
)

STALE_AFTER_S = 5.0
PARKED_STALE_AFTER_S = 2 * Sensor().standby_period_s
TOPICS = ("status", "state", "event", "last_crank", "last_state")
PLOTTED = ("voltage_v", "target_v", "request_v", "current_a", "soc_pct", "soc_sigma_pct")

_NO_STATE = read_state({})


class Link(StrEnum):
    LIVE = "live"
    PARKED = "parked"
    STALE = "stale"
    OFFLINE = "offline"
    WAITING = "waiting"
    NO_BROKER = "no_broker"


class History:
    """A vehicle's last samples, packed so that a whole fleet fits in memory."""

    def __init__(self) -> None:
        self._times_s = array("d")
        self._values = array("f")

    def add(self, state: Json, now_s: float) -> None:
        if len(self._times_s) == MAX_SAMPLES_PLOTTED:
            del self._times_s[0], self._values[: len(PLOTTED)]
        self._times_s.append(now_s)
        self._values.extend([nan if state[name] is None else state[name] for name in PLOTTED])

    def columns(self, now_s: float) -> Json:
        columns: Json = {"age_s": [round(now_s - time_s, 2) for time_s in self._times_s]}
        for index, name in enumerate(PLOTTED):
            decimals = FIELDS[name].decimals or 0
            columns[name] = [rounded(v, decimals) for v in self._values[index :: len(PLOTTED)]]
        return columns


class Vehicle:
    def __init__(self) -> None:
        self.online: bool | None = None
        self.received_s = 0.0
        self.state = _NO_STATE
        self.state_s: float | None = None
        self.stale_after_s = STALE_AFTER_S
        self.from_last_state = False  # which is never live
        self.history = History()
        self.events: list[Event] = []
        self.last_crank: Json | None = None

    def receive(self, topic: str, payload: bytes, now_s: float, unix_s: float) -> None:
        if topic == "status":
            if payload not in (b"online", b"offline"):
                raise InvalidMessageError
            self.online = payload == b"online"
        elif topic == "state":
            self._receive_state(read_object(payload), now_s)
        elif topic == "last_state":
            self._receive_last_state(read_state(read_object(payload)), now_s, unix_s)
        elif topic == "event":
            self._receive_event(read_object(payload))
        else:
            self.last_crank = read_crank(read_object(payload))
        self.received_s = now_s

    def _receive_state(self, published: Json, now_s: float) -> None:
        state = read_state(published)
        if state == _NO_STATE:
            raise InvalidMessageError
        self.state, self.state_s, self.online, self.from_last_state = state, now_s, True, False
        period_s = min(max(number(published.get("period_s")) or 1, 1), PARKED_STALE_AFTER_S)
        self.stale_after_s = STALE_AFTER_S + 1.5 * (period_s - 1)
        self.history.add(state, now_s)

    def _receive_last_state(self, state: Json, now_s: float, unix_s: float) -> None:
        """Its age is by the vehicle's clock, as it may have been retained for days."""
        if state["time_s"] is None or state["faults"] is None:
            raise InvalidMessageError
        if state["time_s"] <= (self.state["time_s"] or -inf):
            return
        still_live = self.state_s is not None and now_s - self.state_s <= self.stale_after_s
        if self.from_last_state or not still_live:
            self.state_s, self.from_last_state = now_s - max(unix_s - state["time_s"], 0), True
        self.state = state

    def _receive_event(self, published: Json) -> None:
        event = read_event(published)
        add_event(self.events, event)
        superseded = self.last_crank and self.last_crank["time_s"] > event.time_s
        if event.kind == "crank" and not superseded:
            self.last_crank = read_crank(published)


class Fleet:
    def __init__(self) -> None:
        self.vehicles: OrderedDict[str, Vehicle] = OrderedDict()  # the longest silent first
        self.broker_problem: str | None = "not connected yet"
        self.states = self.unreadable = self.turned_away = 0
        self.on_state: Callable[[str, Json], None] | None = None

    def receive(
        self, topic: str, payload: bytes, retained: bool, now_s: float, unix_s: float = 0
    ) -> None:
        vehicle_id, leaf = split_topic(topic)
        # A retained state may be of any age.
        if leaf not in TOPICS or (retained and leaf == "state") or is_probe(payload):
            return
        if not payload:  # how a retained message is deleted
            if leaf == "status":
                self.vehicles.pop(vehicle_id, None)
            return
        vehicle = self.vehicles.get(vehicle_id) or Vehicle()
        try:
            check_id(vehicle_id)
            vehicle.receive(leaf, payload, now_s, unix_s)
        except InvalidMessageError:
            self.unreadable += 1
            return
        if vehicle_id not in self.vehicles and not self._make_room(now_s):
            self.turned_away += 1
            return
        self.vehicles[vehicle_id] = vehicle
        self.vehicles.move_to_end(vehicle_id)
        if leaf == "state":
            self.states += 1
            if self.on_state:
                self.on_state(vehicle_id, vehicle.state)

    def lose_broker(self, problem: str) -> None:
        self.broker_problem = problem
        for vehicle in self.vehicles.values():
            if vehicle.online:  # its last will may be missed, so it must report again
                vehicle.online = None

    def link(self, vehicle: Vehicle, now_s: float) -> Link:
        if self.broker_problem:
            return Link.NO_BROKER
        if vehicle.online is False:
            return Link.OFFLINE
        if vehicle.state_s is None:
            return Link.WAITING
        parked = in_standby(vehicle.state["sensor_mode"])
        lifetime_s = PARKED_STALE_AFTER_S if parked else vehicle.stale_after_s
        if not vehicle.online or now_s - vehicle.state_s > lifetime_s:
            return Link.STALE
        return Link.PARKED if parked else Link.STALE if vehicle.from_last_state else Link.LIVE

    def _make_room(self, now_s: float) -> bool:
        """A flood of new names must not push out the vehicles that still report."""
        if len(self.vehicles) < MAX_VEHICLES:
            return True
        if now_s - next(iter(self.vehicles.values())).received_s <= PARKED_STALE_AFTER_S:
            return False
        self.vehicles.popitem(last=False)
        return True
