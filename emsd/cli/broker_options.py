"""The options that name the depot's broker."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from emsd.cli.options import optional_config_option

if TYPE_CHECKING:
    from emsd.common.mqtt.access import BrokerAccess

_OPTIONS = (
    optional_config_option("Use the broker of this config's [mqtt]."),
    click.option("--mqtt-host", metavar="HOST", help="The broker. Default: localhost."),
    click.option(
        "--mqtt-port",
        type=click.IntRange(1, 65535),
        metavar="PORT",
        help="Default: 1883, or 8883 with TLS.",
    ),
    click.option("--mqtt-username", metavar="NAME", help="The name to log in with."),
    click.option("--mqtt-password-file", metavar="FILE", help="Its first line is the password."),
    click.option("--mqtt-tls", is_flag=True, help="Encrypt, and verify the broker."),
    click.option("--mqtt-ca-file", metavar="PEM", help="Trust this CA instead of the system's."),
    click.option("--mqtt-cert-file", metavar="PEM", help="A client certificate."),
    click.option("--mqtt-key-file", metavar="PEM", help="Its key, if not in the same file."),
    click.option("--mqtt-alpn", metavar="NAME", help="The protocol to announce in TLS."),
    click.option("--mqtt-topic-prefix", metavar="TOPIC", help="Default: emsd."),
)


def broker_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def chosen_broker(options: dict[str, Any]) -> "BrokerAccess":
    """Each --mqtt option overrides the config's key of that name."""
    from pydantic import ValidationError

    from emsd.common.config.checks import check_across_keys
    from emsd.common.config.describe import allowed
    from emsd.common.config.load import load_settings
    from emsd.common.config.service_settings import Mqtt
    from emsd.common.mqtt.access import broker_access

    given = {k.removeprefix("mqtt_"): v for k, v in options.items() if v and k.startswith("mqtt_")}
    settings, report = load_settings(options["config"] or "monitor")
    report.raise_errors()
    try:
        Mqtt.model_validate(given)
    except ValidationError as error:
        name = str(error.errors()[0]["loc"][0])
        option, field = _as_options(f"mqtt.{name}"), Mqtt.model_fields[name]
        raise click.UsageError(f"{option} must be {allowed(field)}.") from None
    if "host" in given:
        given["enabled"] = True
    settings = settings.model_copy(update={"mqtt": settings.mqtt.model_copy(update=given)})
    check_across_keys(settings, report)
    access = broker_access(settings, report)
    if access is None:
        report.error("mqtt.enabled", "so it names no broker. Set it, or give --mqtt-host.")
    for problem in report.errors:
        if (problem.key or "").removeprefix("mqtt.") in given:
            raise click.UsageError(_as_options(f"{problem.key}: {problem.message}"))
    report.raise_errors()
    assert access
    return access


def _as_options(message: str) -> str:
    return re.sub(r"mqtt\.(\w+)( = true)?", lambda m: f"--mqtt-{m[1].replace('_', '-')}", message)
