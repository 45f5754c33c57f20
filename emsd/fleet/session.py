"""One connection of the collector to its persistent session on the broker."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, error_string
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from emsd.common.mqtt.access import BrokerAccess
from emsd.common.mqtt.client import truncate_packets
from emsd.fleet.subscriber import KEPT_PACKET_BYTES

KEEPALIVE_S = 60  # longer than a locked database is waited for
ANSWER_TIMEOUT_S = 10.0
SESSION_EXPIRY_S = 30 * 86400
MAX_UNACKNOWLEDGED = 1000
UNSUPPORTED_PROTOCOL = 0x84
QUEUED = ("summary", "event")
# A shared subscription gets no retained message. At QoS 1, a large fleet's would fill the queue.
RETAINED = ("last_state", "last_crank")


class NoMqtt5Error(ConnectionError):
    """The broker may speak only MQTT 3.1.1."""


class Session:
    def __init__(
        self, access: BrokerAccess, client_id: str, mqtt5: bool,
        on_message: Callable[[MQTTMessage], None],
    ) -> None:  # fmt: skip
        self._access, self.mqtt5 = access, mqtt5
        self._client = client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if mqtt5 else False,
            protocol=MQTTProtocolVersion.MQTTv5 if mqtt5 else MQTTProtocolVersion.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        self._answers: list[list[ReasonCode]] = []
        if access.username:
            client.username_pw_set(access.username, access.password)
        if access.tls:
            client.tls_set_context(access.tls)
        client.on_message = lambda _client, _data, message: on_message(message)
        client.on_connect = lambda _client, _data, _flags, code, _: self._answers.append([code])
        client.on_subscribe = lambda _client, _data, _mid, codes, _: self._answers.append(codes)
        truncate_packets(client, KEPT_PACKET_BYTES)

    def open(self, group: str, share: bool) -> None:
        """Messages that have waited arrive from here on."""
        options: dict[str, Any] = {}
        if self.mqtt5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = SESSION_EXPIRY_S
            properties.ReceiveMaximum = MAX_UNACKNOWLEDGED
            options = {"clean_start": False, "properties": properties}
        self._client.connect(self._access.host, self._access.port, KEEPALIVE_S, **options)
        try:
            (code,) = self._answer()
        except ConnectionError as error:
            raise NoMqtt5Error(f"no answer to the login: {error}") from None
        if code.is_failure:
            raise (NoMqtt5Error if code == UNSUPPORTED_PROTOCOL else ConnectionError)(str(code))
        self._subscribe(group, share)

    def _subscribe(self, group: str, share: bool) -> None:
        prefix = self._access.topic_prefix
        whole = [f"{prefix}/+/{leaf}" for leaf in QUEUED]
        shared = [f"$share/{group}/{topic}" for topic in whole]
        wanted, other = (shared, whole) if share else (whole, shared)
        topics = [(topic, 1) for topic in wanted] + [(f"{prefix}/+/{one}", 0) for one in RETAINED]
        self._client.subscribe(topics)
        for (topic, qos), code in zip(topics, self._answer(), strict=False):
            if qos and code != qos:
                raise ConnectionError(f"the broker refuses {topic} at QoS 1: {code}")
        # The session may be from a run with the other choice. MQTT 3.1.1 has no shared topics.
        if share or self.mqtt5:
            self._client.unsubscribe(other)

    def _answer(self) -> list[ReasonCode]:
        until_s = time.monotonic() + ANSWER_TIMEOUT_S
        while not self._answers:
            if time.monotonic() > until_s:
                raise ConnectionError("timed out")
            try:
                self.poll(ANSWER_TIMEOUT_S / 10)
            except ConnectionError:
                if not self._answers:  # a refusal says more
                    raise
        return self._answers.pop(0)

    def poll(self, timeout_s: float) -> None:
        """Reads at most one packet."""
        if (code := self._client.loop(timeout_s)) != MQTTErrorCode.MQTT_ERR_SUCCESS:
            raise ConnectionError(error_string(code).lower())

    def acknowledge(self, message_ids: list[int]) -> None:
        for message_id in message_ids:
            self._client.ack(message_id, 1)

    def close(self) -> None:
        with suppress(OSError):
            self._client.disconnect()
        if sock := self._client.socket():
            sock.close()
