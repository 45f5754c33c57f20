"""What the daemon hands to MQTT. It never waits for the broker or the disk."""

import asyncio
import time
from collections.abc import Mapping
from math import nan
from pathlib import Path

from emsd._core import Core
from emsd.common.config.settings import Settings
from emsd.common.mqtt.access import BrokerAccess
from emsd.common.schema.fields import Value, in_standby
from emsd.daemon.telemetry.discovery import discovery_json, discovery_topic
from emsd.daemon.telemetry.link import Link
from emsd.daemon.telemetry.payloads import CRANK, new_event, state_json
from emsd.daemon.telemetry.spool import Spool
from emsd.daemon.telemetry.trips import Trips

SPOOL_FOLDER = "spool"
# An older state would look live to a dashboard.
STATE_LIFETIME_S = 2.0
# By then Home Assistant has made the entities, and listens.
DISCOVERED_AFTER_S = 5.0


class Publisher:
    def __init__(self, access: BrokerAccess, settings: Settings, core: Core) -> None:
        self._core = core
        self._config = settings.mqtt
        self._vehicle_id = access.vehicle_id
        folder = Path(settings.state.directory, SPOOL_FOLDER) if settings.state.enabled else None
        self._spool = Spool(folder, lambda: self.trips.interim_summary())
        self.trips: Trips = Trips(
            settings.engine.running_rpm, self._spool.add, self._spool.plan_save
        )
        self._link = Link(access, self._spool, self._on_online, self._on_stop)
        self._state: tuple[Mapping[str, float], float] | None = None
        self._state_sent = False
        self._publish_discovery(settings.sensor.standby_period_s)

    def state(self, outputs: Mapping[str, float]) -> None:
        unix_s = time.time()
        self.trips.sample(outputs, self._core.vehicle_awake, unix_s)
        self._state, self._state_sent = (outputs, unix_s), self._link.online
        if self._state_sent:
            self._link.send_state(state_json(outputs, unix_s))
        # A reload may have changed the period.
        if in_standby(outputs["sensor_mode"]) and self._core.period_s != self._standby_period_s:
            self._publish_discovery(self._core.period_s)
            self._repeat_for_discovery()

    def event(self, kind: str, **details: Value) -> None:
        if kind == CRANK:
            min_v = details["min_voltage_v"]
            self.trips.crank(min_v if isinstance(min_v, float) else nan)
        self._spool.add(new_event(kind, details))

    async def run(self) -> None:
        try:
            await self._link.run()
        finally:
            self._on_stop()

    async def close(self) -> None:
        """Once `run` has ended."""
        await self._spool.close()

    def _publish_discovery(self, standby_period_s: float) -> None:
        self._standby_period_s = standby_period_s
        if self._config.home_assistant:
            topic = discovery_topic(self._config.home_assistant_prefix, self._vehicle_id)
            self._link.retain(topic, discovery_json(self._vehicle_id, standby_period_s).encode())

    def _on_online(self) -> None:
        if self._state and not self._state_sent:
            outputs = self._state[0]
            # In stand-by it is the newest there will be for a long time.
            age_s = time.monotonic() - outputs["time_s"]
            if in_standby(outputs["sensor_mode"]) or age_s < STATE_LIFETIME_S:
                self._state_sent = True
                self._link.send_state(state_json(*self._state))
        self._repeat_for_discovery()

    def _repeat_for_discovery(self) -> None:
        def repeat() -> None:
            if self._state and in_standby(self._state[0]["sensor_mode"]):
                self._link.send_state(state_json(*self._state))

        if self._config.home_assistant:
            asyncio.get_running_loop().call_later(DISCOVERED_AFTER_S, repeat)

    def _on_stop(self) -> None:
        """The disk first: the power may be about to go."""
        self.trips.end("shutdown")
        self._spool.save()
