"""aiomqtt's client, mended where it would wake or burden a gateway."""

import asyncio
from contextlib import suppress
from typing import Any

import aiomqtt
from paho.mqtt.enums import MQTTErrorCode

from emsd.common.mqtt.access import BrokerAccess

TIMEOUT_S = 5.0
KEEPALIVE_S = 15
# A broker allows half as much again.
KEEPALIVE_CHECK_S = 5.0
MAX_UNSENT = 4
FAILURES = (aiomqtt.MqttError, OSError, UnicodeError)


def is_stopping() -> bool:
    """Also where asyncio.wait_for, which aiomqtt uses, has swallowed the cancellation."""
    task = asyncio.current_task()
    return bool(task and task.cancelling())


class Client(aiomqtt.Client):
    """For one connection: a client that has lost it cannot be trusted with another."""

    def __init__(
        self, access: BrokerAccess, client_id: str, will: aiomqtt.Will | None = None
    ) -> None:
        super().__init__(
            access.host,
            access.port,
            identifier=client_id,
            username=access.username,
            password=access.password,
            tls_context=access.tls,
            will=will,
            keepalive=KEEPALIVE_S,
            timeout=TIMEOUT_S,
            max_queued_incoming_messages=1,
        )
        self._writing_now = False

    async def until_disconnected(self) -> None:
        """Waiting for messages is how aiomqtt shows a lost connection."""
        with suppress(aiomqtt.MqttError):
            async for _ in self.messages:
                pass

    def publish_now(self, topic: str, payload: str) -> None:
        """QoS 0, without the four turns of the event loop that `publish` takes.

        It never waits: while the socket stays full, messages are dropped.
        """
        paho = self._client
        if paho.want_write():  # the event loop is seeing to that, and will take this along
            if len(paho._out_packet) < MAX_UNSENT:
                paho.publish(topic, payload)
            return
        # For this callback, paho would build objects that cost more than all the rest.
        on_publish, paho.on_publish, self._writing_now = paho.on_publish, None, True
        paho.publish(topic, payload)
        paho.loop_write()
        paho.on_publish, self._writing_now = on_publish, False
        if paho.want_write() and (sock := paho.socket()):
            self._on_socket_register_write(paho, None, sock)

    def _on_socket_register_write(self, *arguments: Any) -> None:
        if not self._writing_now:
            super()._on_socket_register_write(*arguments)

    async def _misc_loop(self) -> None:
        """aiomqtt's own would wake the process every second."""
        while self._client.loop_misc() == MQTTErrorCode.MQTT_ERR_SUCCESS:
            await asyncio.sleep(KEEPALIVE_CHECK_S)

    def abandon(self) -> None:
        """After a timeout, aiomqtt leaves the socket open and watched by the event loop."""
        with suppress(OSError):
            self._client._sock_close()
