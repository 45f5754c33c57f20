"""Who the daemon is to the broker: its names, password and TLS context."""

from __future__ import annotations

import hashlib
import re
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from emsd.common.config.problems import Report
from emsd.common.errors import reason
from emsd.common.limits import MAX_PASSWORD_FILE_BYTES, MAX_PEM_BYTES
from emsd.common.lookups import lookup, noting_lookups
from emsd.common.mqtt.gateway_id import gateway_id, machine_id
from emsd.common.textfile import read_bytes, read_text

if TYPE_CHECKING:
    from emsd.common.config.service_settings import Mqtt
    from emsd.common.config.settings import Settings


MQTT_PORT = 1883
MQTT_TLS_PORT = 8883


@dataclass(frozen=True)
class BrokerAccess:
    host: str
    port: int
    vehicle_id: str
    client_id: str
    username: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    topic_prefix: str = "emsd"
    gateway_id: str = ""
    keepalive_s: int = 15

    def topic(self, leaf: str) -> str:
        return f"{self.topic_prefix}/{self.vehicle_id}/{leaf}"


def _fingerprint(can_channel: str | int) -> str:
    """Gateways cloned from one image share a host name, and one gateway may serve two buses."""
    return hashlib.sha256(f"{machine_id()} {can_channel}".encode()).hexdigest()[:6]


@lookup
def default_vehicle_id(can_channel: str | int) -> str:
    host_name = re.sub(r"[^A-Za-z0-9_-]", "-", socket.gethostname()).lstrip("-")[:48] or "gateway"
    return f"{host_name}-{_fingerprint(can_channel)}"


def broker_access(settings: Settings, report: Report) -> BrokerAccess | None:
    config = settings.mqtt
    if not config.enabled:
        return None
    vehicle_id = settings.vehicle_id or default_vehicle_id(settings.can.channel)
    with noting_lookups():  # these files are read at each start, and nothing of them is cached
        password = _password(config, report)
        tls = _tls_context(config, report) if config.tls else None
    return BrokerAccess(
        host=config.host,
        port=config.port or (MQTT_TLS_PORT if config.tls else MQTT_PORT),
        vehicle_id=vehicle_id,
        client_id=config.client_id or f"emsd-{vehicle_id}-{_fingerprint(settings.can.channel)}",
        username=config.username,
        password=password,
        tls=tls,
        topic_prefix=config.topic_prefix,
        gateway_id=gateway_id(settings.state.directory),
        keepalive_s=config.keepalive_s,
    )


def _password(config: Mqtt, report: Report) -> str | None:
    if config.password_file is None:
        return None
    try:
        text = read_text(Path(config.password_file), MAX_PASSWORD_FILE_BYTES)
    except OSError as error:
        report.error("mqtt.password_file", f"cannot be read: {reason(error)}.")
        return None
    password = text.partition("\n")[0]
    if not password:
        report.error("mqtt.password_file", "its first line is empty. Put the password there.")
    return password


def _tls_context(config: Mqtt, report: Report) -> ssl.SSLContext | None:
    # OpenSSL would wait for ever on a pipe, and read a device without end.
    for key in ("ca_file", "cert_file", "key_file"):
        try:
            if name := getattr(config, key):
                read_bytes(Path(name), MAX_PEM_BYTES)
        except OSError as error:
            report.error(f"mqtt.{key}", f"must be a readable PEM file: {reason(error)}.")
            return None
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
    except OSError as error:
        report.error("mqtt.ca_file", f"must be a readable PEM certificate: {reason(error)}.")
        return None
    if config.ca_file:
        # Python 3.13 would refuse a CA from a plain `openssl req -x509`, which 3.11 accepts.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if config.alpn:
        context.set_alpn_protocols([config.alpn])
    if config.cert_file:
        try:
            # With no password given, an encrypted key would make OpenSSL ask on the terminal.
            context.load_cert_chain(config.cert_file, config.key_file, password="")
        except OSError as error:
            message = f"needs a PEM certificate and its unencrypted key: {reason(error)}."
            report.error(["mqtt.cert_file", "mqtt.key_file"], message)
    return context
