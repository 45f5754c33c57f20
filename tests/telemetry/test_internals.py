"""The private parts of aiomqtt and paho that emsd uses.

After an upgrade, a failure here means that emsd/common/mqtt must follow the library.
"""

import asyncio
from contextlib import asynccontextmanager

import aiomqtt
import paho.mqtt.client
import pytest

from emsd.common.mqtt import client as module
from emsd.common.mqtt.access import BrokerAccess
from emsd.common.mqtt.client import Client
from emsd.tools.demo.broker import LOOPBACK

CONNACK = b"\x20\x02\x00\x00"


@asynccontextmanager
async def client_and_server(reply=CONNACK, protocol=aiomqtt.ProtocolVersion.V311):
    """A client that is not yet connected, and a future of the server's end of its connection."""
    accepted = asyncio.get_running_loop().create_future()

    async def accept(reader, writer):
        await reader.read(1024)
        writer.write(reply)
        accepted.set_result((reader, writer))

    async with asyncio.timeout(60), await asyncio.start_server(accept, LOOPBACK, 0) as server:
        port = server.sockets[0].getsockname()[1]
        access = BrokerAccess(LOOPBACK, port, "bus", "bus", None, None, None)
        client = Client(access, "bus", protocol=protocol)
        yield client, accepted
        client.abandon()
        (await accepted)[1].close()


def test_aiomqtt_wraps_a_paho_client_and_runs_our_keepalive_loop(monkeypatch):
    assert asyncio.iscoroutinefunction(aiomqtt.Client._misc_loop)
    monkeypatch.setattr(module, "KEEPALIVE_CHECK_S", 3600)

    async def main():
        async with client_and_server() as (client, _), client:
            assert isinstance(client.paho, paho.mqtt.client.Client)
            return [task.get_coro().cr_code for task in asyncio.all_tasks()]

    running = asyncio.run(main())
    assert Client._misc_loop.__code__ in running
    assert aiomqtt.Client._misc_loop.__code__ not in running


def test_a_state_is_written_before_publish_now_returns():
    async def main():
        async with client_and_server() as (client, accepted), client:
            client.publish_now("t", "state")
            assert not client.paho.want_write()
            assert client.paho.on_publish
            assert client.paho.on_socket_register_write
            return await (await accepted)[0].readexactly(10)

    assert asyncio.run(main()) == b"\x30\x08\x00\x01tstate"


def test_abandon_closes_the_socket_that_a_timeout_leaves_open():
    async def main():
        async with client_and_server(reply=b"") as (client, accepted):
            client.timeout = 0.05
            with pytest.raises(aiomqtt.MqttError):
                await client.__aenter__()
            reader, _ = await accepted
            fd = client.paho.socket().fileno()
            client.abandon()
            assert not asyncio.get_running_loop().remove_reader(fd)
            return await reader.read()

    assert asyncio.run(main()) == b""


def test_a_huge_packet_is_truncated_as_it_arrives_and_the_next_is_whole():
    async def main():
        async with client_and_server() as (client, accepted), client:
            payloads = asyncio.Queue()
            client.paho.on_message = lambda *call: payloads.put_nowait(bytes(call[2].payload))
            module.truncate_packets(client.paho, 1000)
            _, writer = await accepted
            writer.write(b"\x30\x80\x80\x40\x00\x01t" + bytes(2**20 - 3) + b"\x30\x05\x00\x01tok")
            return await payloads.get(), await payloads.get()

    huge, following = asyncio.run(main())
    assert len(huge) <= 2000
    assert following == b"ok"


def test_the_limits_in_a_connack_and_the_code_in_a_puback_are_read():
    # No retain, and packets of at most 100 bytes.
    connack = b"\x20\x0a\x00\x00\x07\x25\x00\x27\x00\x00\x00\x64"

    async def main():
        async with client_and_server(connack, aiomqtt.ProtocolVersion.V5) as (client, accepted):
            await client.__aenter__()
            assert (client.retain_available, client.max_packet_bytes) == (False, 100)
            with pytest.raises(module.TooLargeError):
                await client.send("t", bytes(100))
            _, writer = await accepted
            writer.write(b"\x40\x03\x00\x01\x97")
            with pytest.raises(module.RefusedError, match="Quota exceeded"):
                await client.send("t", b"")
            writer.close()
            with pytest.raises(aiomqtt.MqttError, match="connection was lost"):
                await client.send("t", b"")

    asyncio.run(main())
