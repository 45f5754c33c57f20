"""The run command."""

import gc
import signal

import click

from emsd.cli.options import config_option


@click.command()
@config_option()
def run(config: str) -> None:
    """Run the daemon, until SIGTERM or Ctrl-C. SIGHUP reloads the config."""
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])  # until there is something to reload
    gc.disable()  # the start makes little garbage, and many objects to search it in
    from emsd.common.vehicle import load_vehicle
    from emsd.daemon import process

    process.run(load_vehicle(config, online=True), config)
