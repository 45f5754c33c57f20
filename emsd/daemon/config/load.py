"""The config that the daemon starts with."""

from pathlib import Path

from emsd.common.config.problems import Report
from emsd.common.mqtt.access import BrokerAccess, broker_access
from emsd.daemon.config import cache
from emsd.daemon.config.child import validate
from emsd.daemon.config.resolved import ResolvedConfig


def load_config(name: str) -> tuple[ResolvedConfig, BrokerAccess | None, bool]:
    """And whether it came from the cache. Raises UserError.

    The broker's password and keys are never cached, so they are read here.
    """
    if config := cache.load(name):
        report = Report(Path(name))
        broker = broker_access(config.settings, report)
        if not report.errors:  # or else validate, which also says where the key was set
            return config, broker, True
    config, report = validate(name), Report(Path(name))
    broker = broker_access(config.settings, report)
    report.raise_errors()
    return config, broker, False
