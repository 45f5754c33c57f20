"""Logging in to the broker as a client of its own, with no will, and publishing nothing."""

import asyncio
import os

import aiomqtt

from emsd.common.errors import reason
from emsd.common.mqtt.access import BrokerAccess
from emsd.common.mqtt.client import FAILURES, Client
from emsd.tools.commissioning.findings import Finding, fine, problem


async def _failure(access: BrokerAccess) -> Exception | None:
    client = Client(access, f"{access.client_id}-doctor-{os.getpid()}")
    try:
        async with client:
            return None
    except FAILURES as error:
        client.abandon()
        return error


def broker_finding(access: BrokerAccess | None) -> Finding:
    if access is None:
        return fine("broker", "Not used: mqtt.enabled is false.")
    place, error = f"{access.host}:{access.port}", asyncio.run(_failure(access))
    if error is None:
        return fine("broker", f"{place} accepts the login. Topics: emsd/{access.vehicle_id}/#")
    cause, fix = (
        "broker_unreachable",
        "mqtt.host, mqtt.port and mqtt.tls, or set mqtt.enabled = false",
    )
    if isinstance(error, aiomqtt.MqttCodeError):
        cause, fix = "broker_refused", "mqtt.username and mqtt.password_file"
    elif "[SSL" in str(error):
        cause, fix = "broker_tls", "mqtt.ca_file, mqtt.host, mqtt.port and the gateway's clock"
    return problem("broker", cause, f"{place}: {reason(error)}. Check {fix}.")
