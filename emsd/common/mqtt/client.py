"""aiomqtt's client, changed to wake a gateway less often and to use less of its CPU.

Every use of a private part of aiomqtt or paho is here.
tests/telemetry/test_internals.py checks each.
"""

import asyncio
from contextlib import suppress
from math import inf
from typing import Any, Self

import aiomqtt
from paho.mqtt.client import Client as PahoClient
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from emsd.common.mqtt.access import BrokerAccess

TIMEOUT_S = 5.0
# A longer keep-alive is for a mobile network, so the timeout grows with it.
SLOW_KEEPALIVE_S = 50
# A broker allows half as much again as the keep-alive.
KEEPALIVE_CHECK_S = 5.0
MAX_UNSENT = 4
FAILURES = (aiomqtt.MqttError, OSError, UnicodeError)
# Of a PUBLISH: the type, the length, the topic's length, the packet id and no properties.
MAX_HEADER_BYTES = 10
PACKET_TOO_LARGE = 0x95


class NoAnswerError(aiomqtt.MqttError):
    """The socket was opened, but the broker did not answer the login."""


class RefusedError(aiomqtt.MqttError):
    """The broker has not taken a message. The connection is still good."""


class TooLargeError(RefusedError):
    pass


def reason_code(error: BaseException) -> int | None:
    """MQTT 5's number. paho translates those of 3.1.1."""
    code = getattr(error, "rc", None)
    return code.value if isinstance(code, ReasonCode) else None


def is_stopping() -> bool:
    """Also where asyncio.wait_for, which aiomqtt uses, has swallowed the cancellation."""
    task = asyncio.current_task()
    return bool(task and task.cancelling())


def truncate_packets(paho: PahoClient, max_bytes: int) -> None:
    """paho would gather all of a packet, which may be 256 MiB. MQTT 3 cannot refuse one."""
    receive = paho._sock_recv

    def receive_bounded(bufsize: int) -> bytes:
        del paho._in_packet["packet"][max_bytes:]
        return receive(min(bufsize, max_bytes))

    paho._sock_recv = receive_bounded  # type: ignore[method-assign]


class Client(aiomqtt.Client):
    """For one connection: a client that has lost it cannot be trusted with another."""

    def __init__(
        self,
        access: BrokerAccess,
        client_id: str,
        will: aiomqtt.Will | None = None,
        protocol: aiomqtt.ProtocolVersion = aiomqtt.ProtocolVersion.V311,
        **options: Any,
    ) -> None:
        super().__init__(
            access.host,
            access.port,
            identifier=client_id,
            username=access.username,
            password=access.password,
            tls_context=access.tls,
            will=will,
            protocol=protocol,
            keepalive=access.keepalive_s,
            timeout=TIMEOUT_S * max(1, access.keepalive_s / SLOW_KEEPALIVE_S),
            max_queued_incoming_messages=1,
            **options,
        )
        self.paho = self._client
        self._unsent = 0  # messages of `publish_now` since the socket was last free
        self._opened = False
        self._acks: dict[int, asyncio.Future[ReasonCode]] = {}
        # Only a broker that speaks MQTT 5 reports its limits and its refusals.
        self.has_reason_codes = protocol == aiomqtt.ProtocolVersion.V5
        self.retain_available = True
        self.max_packet_bytes = inf

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except aiomqtt.MqttError as error:
            if self._opened and not isinstance(error, aiomqtt.MqttCodeError):
                raise NoAnswerError(f"no answer to the login: {error}") from None
            raise

    def fits(self, topic: str, payload_bytes: int) -> bool:
        return MAX_HEADER_BYTES + len(topic) + payload_bytes <= self.max_packet_bytes

    async def send(
        self, topic: str, payload: bytes, retain: bool = False, timeout_s: float | None = None
    ) -> None:
        """QoS 1. Unlike `publish`, it reads the reason code, and notices a lost connection."""
        if not self.fits(topic, len(payload)):
            raise TooLargeError(f"it takes packets of at most {self.max_packet_bytes} bytes")
        mid = self.paho.publish(topic, payload, 1, retain).mid
        ack = self._acks[mid] = self._loop.create_future()
        outcomes: list[asyncio.Future[Any]] = [ack, self._disconnected]
        timeout_s = timeout_s or self.timeout
        await asyncio.wait(outcomes, timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
        if not ack.done():
            if not self._disconnected.done():
                raise aiomqtt.MqttError("the broker did not acknowledge a message in time")
            raise aiomqtt.MqttError("the connection was lost") from self._disconnected.exception()
        if (code := ack.result()).is_failure:
            raise (TooLargeError if code.value == PACKET_TOO_LARGE else RefusedError)(str(code))

    async def until_disconnected(self) -> None:
        """Waiting for messages is how aiomqtt shows a lost connection."""
        with suppress(aiomqtt.MqttError):
            async for _ in self.messages:
                pass

    def publish_now(self, topic: str, payload: str) -> None:
        """QoS 0, without the four turns of the event loop that `publish` takes.

        It never waits: while the socket stays full, messages are dropped.
        """
        paho = self.paho
        if paho.want_write():  # the event loop is already writing, and will send this too
            if self._unsent < MAX_UNSENT:
                self._unsent += 1
                paho.publish(topic, payload)
            return
        # Without the first callback, paho writes at once. For the second, it would build objects
        # that cost more than all the rest.
        callbacks = register_write, _ = paho.on_socket_register_write, paho.on_publish
        paho.on_socket_register_write = paho.on_publish = None
        paho.publish(topic, payload)
        paho.on_socket_register_write, paho.on_publish = callbacks
        self._unsent = int(paho.want_write())
        if self._unsent and register_write and (sock := paho.socket()):
            register_write(paho, None, sock)

    def abandon(self) -> None:
        """After a timeout, aiomqtt leaves the socket open and watched by the event loop."""
        with suppress(OSError):
            self.paho._sock_close()  # `disconnect` would wait until the socket takes its packet

    async def _misc_loop(self) -> None:
        """aiomqtt's own would wake the process every second."""
        while self.paho.loop_misc() == MQTTErrorCode.MQTT_ERR_SUCCESS:
            await asyncio.sleep(min(KEEPALIVE_CHECK_S, self.paho.keepalive / 3))

    def _on_socket_open(self, *arguments: Any, **named: Any) -> None:
        self._opened = True
        super()._on_socket_open(*arguments, **named)

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason_code: ReasonCode,
        properties: Properties | None = None,
    ) -> None:  # fmt: skip
        self.retain_available = bool(getattr(properties, "RetainAvailable", True))
        self.max_packet_bytes = getattr(properties, "MaximumPacketSize", inf)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_disconnect(self, *arguments: Any, **named: Any) -> None:
        """During the login, aiomqtt would wait for its timeout."""
        if not self._connected.done():
            self._connected.set_exception(aiomqtt.MqttError("the broker closed the connection"))
        super()._on_disconnect(*arguments, **named)

    def _on_publish(
        self, client: Any, userdata: Any, mid: int, reason_code: ReasonCode, properties: Properties
    ) -> None:
        if ack := self._acks.pop(mid, None):
            ack.set_result(reason_code)
        super()._on_publish(client, userdata, mid, reason_code, properties)
