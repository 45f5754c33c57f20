"""The doctor's check of the broker. It publishes a probe on each of the daemon's topics.

A probe is not JSON and is never retained, so no reader takes it for the vehicle's data.
"""

import asyncio
import os
import secrets
import ssl
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import aiomqtt
from paho.mqtt.client import MQTTMessage

from emsd.common.config.service_settings import Mqtt
from emsd.common.config.settings import Settings
from emsd.common.errors import reason
from emsd.common.mqtt.access import BrokerAccess
from emsd.common.mqtt.client import (
    FAILURES,
    NoAnswerError,
    RefusedError,
    TooLargeError,
    reason_code,
)
from emsd.common.mqtt.connector import Connector
from emsd.common.schema.messages import PROBE
from emsd.daemon.telemetry.discovery import discovery_json, discovery_topic
from emsd.tools.commissioning.findings import Finding, fine, problem, warning

# A little more than the daemon's largest message on each topic.
LEAF_BYTES = {
    "status": 0, "event": 2000, "summary": 2000, "last_crank": 500, "state": 4000,
    "last_state": 4000,
}  # fmt: skip
READ_BACK_S = 2.0
HTTPS_PORT = 443
CLIENT_ID_NOT_VALID = 0x85
SUBJECT = "broker"


@dataclass
class Outcome:
    has_reason_codes: bool = False
    retains: bool = True
    denied: dict[str, str] = field(default_factory=dict)  # by topic, with the broker's words
    too_large: dict[str, int] = field(default_factory=dict)
    read_back: set[str] = field(default_factory=set)
    error: Exception | None = None  # of the login


class Prober:
    """It sets no will on the daemon's topics, so that a running daemon is not disturbed."""

    def __init__(self, access: BrokerAccess, config: Mqtt, sizes: dict[str, int]) -> None:
        self._access, self._sizes = access, sizes
        self._connector = Connector(access, config)
        self._token = f"{PROBE} {secrets.token_hex(4)}".encode()

    async def run(self, client_id: str) -> Outcome:
        outcome = Outcome()
        try:
            # Some brokers close the connection over a subscription that they do not allow.
            failed = await self._publish(client_id, self._sizes, outcome, read_back=True)
            for topic, size in failed.items():
                await self._find_cause(client_id, topic, size, outcome)
            outcome.retains = self._connector.retain and (
                outcome.has_reason_codes or await self._takes_retained_will(client_id)
            )
        except FAILURES as error:
            outcome.error = error
        return outcome

    async def _find_cause(self, client_id: str, topic: str, size: int, outcome: Outcome) -> None:
        """Alone, and then small: a broker that only closes the connection gives no reason."""
        if not await self._publish(client_id, {topic: size}, outcome):
            return
        if await self._publish(client_id, {topic: 0}, outcome):
            outcome.denied.setdefault(topic, "it closes the connection")
        elif topic not in outcome.denied:
            outcome.too_large[topic] = size

    async def _publish(
        self, client_id: str, sizes: dict[str, int], outcome: Outcome, read_back: bool = False
    ) -> dict[str, int]:
        """Returns the topics that were too large, or that a lost connection left undecided."""
        undecided, accepted, arrived = dict(sizes), set(), asyncio.Event()

        def on_message(_client: object, _userdata: object, message: MQTTMessage) -> None:
            if message.payload.startswith(self._token):
                outcome.read_back.add(message.topic)
                arrived.set()

        async with self._connector.connect(client_id) as client:
            outcome.has_reason_codes = client.has_reason_codes
            client.paho.on_message = on_message
            with suppress(aiomqtt.MqttError, TimeoutError):
                if read_back:
                    await client.subscribe([(topic, 0) for topic in sizes])
                for topic, size in sizes.items():
                    try:
                        await client.send(topic, self._token.ljust(size))
                        accepted.add(topic)
                    except TooLargeError:
                        continue
                    except RefusedError as error:
                        outcome.denied[topic] = str(error)
                    del undecided[topic]
                async with asyncio.timeout(READ_BACK_S):
                    while read_back and accepted - outcome.read_back:
                        arrived.clear()
                        await arrived.wait()
        return undecided

    async def _takes_retained_will(self, client_id: str) -> bool:
        """MQTT 3.1.1 has no other way to ask. An empty retained message leaves nothing behind."""
        with suppress(*FAILURES):
            async with self._connector.connect(client_id, (self._access.topic("probe"), "")):
                return True
        return False


def _probe_sizes(access: BrokerAccess, settings: Settings) -> dict[str, int]:
    sizes = {access.topic(leaf): size for leaf, size in LEAF_BYTES.items()}
    if settings.mqtt.home_assistant:
        topic = discovery_topic(settings.mqtt.home_assistant_prefix, access.vehicle_id)
        period_s = settings.sensor.standby_period_s
        sizes[topic] = len(discovery_json(access.vehicle_id, period_s, access.topic_prefix))
    return sizes


def _login_finding(access: BrokerAccess, config: Mqtt, error: Exception, hint: str) -> Finding:
    cause, fix = "unreachable", "mqtt.host, mqtt.port and mqtt.tls, or set mqtt.enabled = false"
    in_tls = "[SSL" in str(error)
    if reason_code(error) == CLIENT_ID_NOT_VALID:
        cause, fix = "client_id", f"mqtt.client_id, which is {access.client_id}"
    elif isinstance(error, aiomqtt.MqttCodeError):
        cause, fix = "refused", "mqtt.username, mqtt.password_file and mqtt.client_id"
    elif "APPLICATION_PROTOCOL" in str(error) or (
        access.tls
        and access.port == HTTPS_PORT
        and (isinstance(error, NoAnswerError) or (in_tls and "VERIFY" not in str(error)))
    ):
        cause = "alpn"
        fix = f'mqtt.alpn, which is {config.alpn or "not set"}. AWS IoT needs "x-amzn-mqtt-ca"'
    elif in_tls:
        cause, fix = "tls", "mqtt.ca_file, mqtt.host, mqtt.port and the gateway's clock"
    message = f"{access.host}:{access.port}: {reason(error)}. Check {fix}."
    return problem(SUBJECT, f"broker_{cause}", message + hint * (cause in ("client_id", "refused")))


def _findings(
    access: BrokerAccess, config: Mqtt, outcome: Outcome, topics: list[str], hint: str
) -> Iterator[Finding]:
    if outcome.denied:
        why = next(iter(outcome.denied.values()))
        message = (
            f"The broker denies {', '.join(outcome.denied)} ({why}). Allow these topics in its "
            f"ACL or policy, or set mqtt.topic_prefix and mqtt.client_id as that demands.{hint}"
        )
        yield problem(SUBJECT, "broker_denied", message)
    for topic, size in outcome.too_large.items():
        message = f"The broker does not take {size} bytes on {topic}. Raise its packet size limit."
        if topic.startswith(access.topic("")):
            yield problem(SUBJECT, "broker_packet_size", message)
        else:
            effect = "Until then, Home Assistant gets only the main entities."
            yield warning(SUBJECT, "broker_packet_size", f"{message} {effect}")
    if config.retain and not outcome.retains:
        message = (
            "The broker keeps no retained messages, so a reader that connects later sees no status "
            "and no last state. Switch them on in the broker, or set mqtt.retain = false."
        )
        # With MQTT 5 the daemon learns this by itself.
        grade = warning if outcome.has_reason_codes else problem
        yield grade(SUBJECT, "broker_no_retain", message)
    known = {*outcome.read_back, *outcome.denied, *outcome.too_large}
    if not outcome.has_reason_codes and (unread := [one for one in topics if one not in known]):
        message = (
            f"Nothing came back on {', '.join(unread)}. MQTT 3.1.1 does not report a denied or "
            "dropped message, so it would be lost. Let this user write and read these topics."
        )
        yield warning(SUBJECT, "broker_unconfirmed", message)


async def _lax_certificate(access: BrokerAccess, config: Mqtt, client_id: str) -> list[Finding]:
    """Connects once more, as Python 3.13 does by default."""
    assert access.tls
    flags = access.tls.verify_flags
    access.tls.verify_flags |= ssl.VERIFY_X509_STRICT
    try:
        async with Connector(access, config).connect(client_id):
            pass
    except FAILURES as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            message = (
                f"The certificates fail strict checking: {reason(error)}. emsd accepts them, but "
                "other programs on Python 3.13 or later do not. Make the CA with "
                "`-addext keyUsage=critical,keyCertSign`, and give each certificate its key ids."
            )
            return [warning(SUBJECT, "broker_lax_certificate", message)]
    finally:
        access.tls.verify_flags = flags
    return []


async def _examine(access: BrokerAccess, settings: Settings, daemon_may_run: bool) -> list[Finding]:
    config, sizes = settings.mqtt, _probe_sizes(access, settings)
    client_id, hint = f"{access.client_id}-doctor-{os.getpid()}", ""
    outcome = await Prober(access, config, sizes).run(client_id)
    # A policy may name the client id. Using the daemon's would disconnect the daemon.
    if outcome.denied or isinstance(outcome.error, aiomqtt.MqttCodeError | NoAnswerError):
        if daemon_may_run:
            hint = " If the broker goes by the client id, stop the daemon and try again."
        else:
            client_id = access.client_id
            outcome = await Prober(access, config, sizes).run(client_id)
    if outcome.error:
        return [_login_finding(access, config, outcome.error, hint)]
    found = list(_findings(access, config, outcome, list(sizes), hint))
    if config.ca_file and access.tls:
        found += await _lax_certificate(access, config, client_id)
    version = "5" if outcome.has_reason_codes else "3.1.1"
    proof = "were read back" if outcome.read_back >= sizes.keys() else "were accepted"
    message = (
        f"{access.host}:{access.port} speaks MQTT {version}. "
        f"The probes on the daemon's topics under {access.topic('')} {proof}."
    )
    return found or [fine(SUBJECT, message)]


def broker_findings(
    access: BrokerAccess | None, settings: Settings, daemon_may_run: bool
) -> list[Finding]:
    if access is None:
        return [fine(SUBJECT, "Not used: mqtt.enabled is false.")]
    return asyncio.run(_examine(access, settings, daemon_may_run))
