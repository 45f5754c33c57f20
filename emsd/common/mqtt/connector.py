"""Connects with the best that a broker offers: MQTT 5 or else 3.1.1, with retain or without."""

from __future__ import annotations

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING

import aiomqtt
from aiomqtt import ProtocolVersion

from emsd.common.mqtt.access import BrokerAccess
from emsd.common.mqtt.client import Client, NoAnswerError, reason_code

if TYPE_CHECKING:
    from emsd.common.config.service_settings import Mqtt


UNSUPPORTED_PROTOCOL = 0x84
RETAIN_NOT_SUPPORTED = 0x9A


class Connector:
    def __init__(self, access: BrokerAccess, config: Mqtt) -> None:
        self._access = access
        self._protocol = config.protocol
        self.retain = config.retain  # until the broker has refused it
        self._has_spoken_5 = False

    @asynccontextmanager
    async def connect(
        self, client_id: str, will: tuple[str, str] | None = None
    ) -> AsyncIterator[Client]:
        """`will` is a topic and its payload."""
        client = await self._negotiate(client_id, will)
        try:
            self.retain &= client.retain_available
            yield client
        finally:
            try:
                await client.__aexit__(None, None, None)
            finally:
                client.abandon()

    async def _negotiate(self, client_id: str, will: tuple[str, str] | None) -> Client:
        if self._protocol == "3.1.1":
            return await self._open(client_id, will, ProtocolVersion.V311)
        try:
            client = await self._open(client_id, will, ProtocolVersion.V5)
        except aiomqtt.MqttError as error:
            if reason_code(error) == RETAIN_NOT_SUPPORTED and self.retain:
                self.retain = False
                return await self._negotiate(client_id, will)
            # Some old brokers do not answer at all. A weak link looks the same.
            silent = isinstance(error, NoAnswerError) and not self._has_spoken_5
            if self._protocol == "auto" and (silent or reason_code(error) == UNSUPPORTED_PROTOCOL):
                return await self._open(client_id, will, ProtocolVersion.V311)
            raise
        self._has_spoken_5 = True
        return client

    async def _open(
        self, client_id: str, will: tuple[str, str] | None, protocol: ProtocolVersion
    ) -> Client:
        last_will = aiomqtt.Will(*will, qos=1, retain=self.retain) if will else None
        client = Client(self._access, client_id, last_will, protocol)
        try:
            return await client.__aenter__()
        except BaseException:
            client.abandon()
            raise
