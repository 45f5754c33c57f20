"""aiomqtt's client, mended in two places that matter to a parked vehicle."""

import asyncio
from contextlib import suppress

import aiomqtt
from paho.mqtt.enums import MQTTErrorCode

KEEPALIVE_S = 15
# A broker allows half as much again.
KEEPALIVE_CHECK_S = 5.0


class Client(aiomqtt.Client):
    async def _misc_loop(self) -> None:
        """aiomqtt's own would wake the process every second."""
        while self._client.loop_misc() == MQTTErrorCode.MQTT_ERR_SUCCESS:
            await asyncio.sleep(KEEPALIVE_CHECK_S)

    def abandon(self) -> None:
        """After a timeout, aiomqtt leaves the socket open and watched by the event loop."""
        with suppress(OSError):
            self._client._sock_close()
