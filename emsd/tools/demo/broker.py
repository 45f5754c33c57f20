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
    """It is left in TIME_WAIT, so for a minute Linux gives it to nobody who asks for any port.

    A server can still bind it, with SO_REUSEADDR.
    """
    with socket.create_server((LOOPBACK, 0)) as probe:
        address = probe.getsockname()
        with socket.create_connection(address):
            probe.accept()[0].close()  # the side that closes first is the one that waits
        return int(address[1])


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
