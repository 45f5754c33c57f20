"""The least that a subscriber can do: paho, and each message parsed. SIGTERM prints the count."""

import json
import signal
import sys

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from emsd.tools.demo.broker import LOOPBACK


def main() -> None:
    received, leaf = 0, sys.argv[2] if len(sys.argv) > 2 else "state"

    def hear(_client, _data, message):
        nonlocal received
        received += "time_s" in json.loads(message.payload)

    client = Client(CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe(f"emsd/+/{leaf}", qos=int(leaf != "state"))
    client.on_subscribe = lambda *_: print("subscribed", flush=True)
    client.on_message = hear
    client.connect(LOOPBACK, int(sys.argv[1]))
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(str(received)))
    client.loop_forever()


if __name__ == "__main__":
    main()
