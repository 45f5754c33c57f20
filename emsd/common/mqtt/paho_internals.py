"""Every use of a private part of paho. tests/telemetry/test_internals.py checks each."""

from contextlib import suppress

from paho.mqtt.client import Client


def close_socket(paho: Client) -> None:
    """`disconnect` would wait until the socket takes its packet."""
    with suppress(OSError):
        paho._sock_close()


def truncate_packets(paho: Client, max_bytes: int) -> None:
    """paho would gather all of a packet, which may be 256 MiB. MQTT 3 cannot refuse one."""
    receive = paho._sock_recv

    def receive_bounded(bufsize: int) -> bytes:
        del paho._in_packet["packet"][max_bytes:]
        return receive(min(bufsize, max_bytes))

    paho._sock_recv = receive_bounded  # type: ignore[method-assign]
