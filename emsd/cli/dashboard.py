"""The dashboard command."""

import re
from ipaddress import ip_address
from typing import TYPE_CHECKING, Any

import click

from emsd.cli.options import optional_config_option, require_extra

if TYPE_CHECKING:
    from emsd.common.mqtt.access import BrokerAccess


def _address(_: click.Context, __: click.Parameter, value: str) -> str:
    try:
        return value if value == "localhost" else str(ip_address(value))
    except ValueError:
        raise click.BadParameter("must be an IP address, such as 127.0.0.1.") from None


@click.command()
@optional_config_option("Use the broker of this config's [mqtt].")
@click.option(
    "--bind",
    default="127.0.0.1",
    show_default=True,
    metavar="ADDRESS",
    callback=_address,
    help="Where to serve the page. It has no login.",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8480,
    show_default=True,
    metavar="PORT",
    help="The page's port. 0 picks a free one.",
)
@click.option("--mqtt-host", metavar="HOST", help="The broker. Default: localhost.")
@click.option(
    "--mqtt-port",
    type=click.IntRange(1, 65535),
    metavar="PORT",
    help="Default: 1883, or 8883 with TLS.",
)
@click.option("--mqtt-username", metavar="NAME", help="The name to log in with.")
@click.option("--mqtt-password-file", metavar="FILE", help="Its first line is the password.")
@click.option("--mqtt-tls", is_flag=True, help="Encrypt, and verify the broker.")
@click.option("--mqtt-ca-file", metavar="PEM", help="Trust this CA instead of the system's.")
@click.option("--mqtt-cert-file", metavar="PEM", help="A client certificate.")
@click.option("--mqtt-key-file", metavar="PEM", help="Its key, if not in the same file.")
def dashboard(config: str | None, bind: str, port: int, **mqtt: Any) -> None:
    """Serve a read-only web page of the vehicles on a broker.

    Each --mqtt option overrides the config's key of that name.
    """
    require_extra("dashboard", "web")
    given = {name.removeprefix("mqtt_"): value for name, value in mqtt.items() if value}
    access = _broker(config, given)
    from emsd.fleet import server

    server.run(server.listen(bind, port), access)


def _broker(config: str | None, given: dict[str, Any]) -> "BrokerAccess":
    from emsd.common.config.checks import check_across_keys
    from emsd.common.config.load import load_settings
    from emsd.common.mqtt.access import broker_access

    settings, report = load_settings(config or "monitor")
    report.raise_errors()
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
