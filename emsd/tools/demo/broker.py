"""An MQTT broker on loopback: python -m emsd.tools.demo.broker PORT."""

import asyncio
import logging
import socket
import sys
from importlib.util import find_spec

LOOPBACK = "127.0.0.1"
# amqtt never answers a login with MQTT 5, and the daemon would wait 5 s for that.
SETTINGS = 'mqtt.protocol = "3.1.1"'


def is_available() -> bool:
    return find_spec("amqtt") is not None


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


async def _serve(port: int) -> None:
    from amqtt.broker import Broker

    await Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    ).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    logging.basicConfig(level=logging.CRITICAL)
    asyncio.run(_serve(int(sys.argv[1])))
