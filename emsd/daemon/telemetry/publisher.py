"""What the daemon hands to MQTT. It never waits for the broker or the disk."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Mapping
from functools import partial
from math import inf, nan
from pathlib import Path
from typing import TYPE_CHECKING

from emsd._core import Core
from emsd.common.mqtt.access import BrokerAccess
from emsd.common.schema.fields import Record, Value, in_standby
from emsd.daemon.telemetry.discovery import discovery_json, discovery_topic
from emsd.daemon.telemetry.last_state import LastStateTrigger
from emsd.daemon.telemetry.link import Link
from emsd.daemon.telemetry.payloads import (
    CRANK,
    FAULT,
    MODE,
    POWER_DOWN,
    as_sent,
    boot_time_s,
    new_event,
    new_last_state,
    new_summary,
    power_down_details,
    state_json,
)
from emsd.daemon.telemetry.spool import Spool
from emsd.daemon.telemetry.summaries import JITTER_S, Summaries
from emsd.daemon.telemetry.trips import Trips

if TYPE_CHECKING:
    from emsd.common.config.settings import Settings


SPOOL_FOLDER = "spool"
SAMPLE_PERIOD_S = 1.0
# An older state would look live to a dashboard.
STATE_LIFETIME_S = 2.0
# By then Home Assistant has made the entities, and listens.
DISCOVERED_AFTER_S = 5.0
# Time to connect over a mobile network. Out of coverage it costs 4 mWh for each watt.
POWER_DOWN_TIMEOUT_S = 15.0

Outputs = Mapping[str, float]


class Publisher:
    def __init__(self, access: BrokerAccess, settings: Settings, core: Core) -> None:
        self._core = core
        self._config = config = settings.mqtt
        self._access = access
        folder = Path(settings.state.directory, SPOOL_FOLDER) if settings.state.enabled else None
        self._spool = Spool(folder, lambda: self.trips.interim_summary())
        self.trips: Trips = Trips(
            settings.engine.running_rpm, self._spool.add, self._spool.plan_save
        )
        self._link = Link(
            access, config, self._spool, self._on_online, self._on_crank_sent, self._on_stop
        )
        self._summaries = Summaries()
        self._last_state = LastStateTrigger(config.state_period_s)
        self._sample: tuple[Outputs, float] | None = None  # with its Unix time
        self._sample_boot_s = nan
        self._state_sent_s = -inf
        self._state_waits = self._stopped = False
        self._last_crank: bytes | None = None  # until it is passed to the link
        self._publish_discovery(settings.sensor.standby_period_s)

    def state(self, outputs: Outputs) -> None:
        """Once a second, or with each sample in stand-by."""
        unix_s, standby = time.time(), in_standby(outputs["sensor_mode"])
        self._sample, self._sample_boot_s = (outputs, unix_s), boot_time_s()
        self.trips.sample(outputs, self._core.vehicle_awake, unix_s)
        self._add_summary(self._summaries.sample(outputs, unix_s))
        self._state_waits = self._state_is_due(outputs["time_s"])
        if self._state_waits:
            self._send_state()
        if because := self._last_state.due(outputs, standby and self._state_is_new(outputs)):
            self._retain_last_state(because, outputs, unix_s, self._sample_boot_s)
        # A reload may have changed the period.
        if standby and self._core.period_s != self._standby_period_s:
            self._publish_discovery(self._core.period_s)
            self._repeat_for_discovery()

    def event(self, kind: str, **details: Value) -> None:
        if kind == MODE and not self._config.mode_events:
            return
        if kind == CRANK:
            min_v, peak_a = _number(details["min_voltage_v"]), _number(details["peak_current_a"])
            self.trips.crank(min_v)
            self._summaries.crank(min_v, peak_a)
        elif kind == FAULT:
            self._last_state.want("fault")
            if in_standby(self._core.sensor_mode):  # no sample follows
                self._retain_present_state(self._last_state.due(self._core.outputs()))
        elif kind == POWER_DOWN:
            details |= power_down_details(self._core)
            self._add_summary(self._summaries.end())
            self._retain_present_state("power_down" if details["allowed"] else "staying_on")
            if not self._state_is_new(self._core.outputs()):
                self._send_state()
        self._spool.add(new_event(kind, details))

    async def flush(self) -> None:
        """Before the power goes: all that waits is with the broker, or else on the disk."""
        await self._link.flush(POWER_DOWN_TIMEOUT_S)
        await self._spool.saved()

    async def run(self) -> None:
        try:
            await self._link.run()
        finally:
            self._on_stop()

    async def close(self) -> None:
        """Once `run` has ended."""
        await self._spool.close()

    @property
    def _sample_period_s(self) -> float:
        return max(self._core.period_s, SAMPLE_PERIOD_S)

    @property
    def _state_period_s(self) -> float:
        return max(self._config.state_period_s, self._sample_period_s)

    def _state_is_due(self, now_s: float) -> bool:
        """If the next sample would come too late."""
        period_s, next_s = self._config.state_period_s, self._sample_period_s
        return period_s <= next_s or now_s + next_s > self._state_sent_s + period_s + JITTER_S

    def _state_is_new(self, outputs: Outputs) -> bool:
        """Whether a state was due with these outputs."""
        return self._state_waits or self._state_sent_s == outputs["time_s"]

    def _send_state(self) -> None:
        if self._sample and self._link.online:
            self._state_waits, self._state_sent_s = False, self._sample[0]["time_s"]
            self._link.send_state(state_json(*self._sample, self._state_period_s))
            self._retain_last_crank()

    def _add_summary(self, summary: Record | None) -> None:
        if summary:
            self._spool.add(new_summary(summary, self._sample_boot_s))

    def _retain_present_state(self, because: str | None) -> None:
        if because:
            self._retain_last_state(because, self._core.outputs(), time.time(), boot_time_s())

    def _retain_last_state(
        self, because: str, outputs: Outputs, unix_s: float, boot_s: float
    ) -> None:
        state = state_json(outputs, unix_s, self._state_period_s)
        message = new_last_state(state, because, self._core, boot_s)
        payload = partial(as_sent, message, self._access.gateway_id)
        self._link.retain(self._access.topic("last_state"), payload)
        self._retain_last_crank()

    def _on_crank_sent(self, payload: bytes) -> None:
        """With a slow state, it waits for the next one. Stop/start makes many cranks."""
        self._last_crank = payload
        if self._stopped or self._config.state_period_s <= self._sample_period_s:
            self._retain_last_crank()

    def _retain_last_crank(self) -> None:
        payload, self._last_crank = self._last_crank, None
        if payload:
            self._link.retain(self._access.topic("last_crank"), partial(bytes, payload))

    def _publish_discovery(self, standby_period_s: float) -> None:
        self._standby_period_s = standby_period_s
        if self._config.home_assistant:
            access, period_s = self._access, max(standby_period_s, self._config.state_period_s)
            whole, short = (
                discovery_json(access.vehicle_id, period_s, access.topic_prefix, short).encode
                for short in (False, True)
            )
            topic = discovery_topic(self._config.home_assistant_prefix, access.vehicle_id)
            self._link.retain(topic, whole, short)

    def _on_online(self) -> None:
        if self._sample and self._state_waits:
            outputs = self._sample[0]
            # In stand-by it is the newest there will be for a long time.
            age_s = time.monotonic() - outputs["time_s"]
            if in_standby(outputs["sensor_mode"]) or age_s < STATE_LIFETIME_S:
                self._send_state()
        self._repeat_for_discovery()

    def _repeat_for_discovery(self) -> None:
        def repeat() -> None:
            if self._state_period_s > DISCOVERED_AFTER_S or in_standby(self._core.sensor_mode):
                self._send_state()

        if self._config.home_assistant:
            asyncio.get_running_loop().call_later(DISCOVERED_AFTER_S, repeat)

    def _on_stop(self) -> None:
        """The disk first: the power may be about to go."""
        if self._sample and not self._stopped:
            because = "power_down" if self._core.may_power_down else "shutdown"
            self._retain_last_state(because, *self._sample, self._sample_boot_s)
        self._stopped = True
        self.trips.end("shutdown")
        self._add_summary(self._summaries.end())
        self._spool.save()


def _number(value: Value) -> float:
    return value if isinstance(value, float) else nan
