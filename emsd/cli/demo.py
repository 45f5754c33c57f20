"""The demo command."""

import click

from emsd.cli.options import duration_option, missing_modules


@click.command()
@duration_option("Stop after this many seconds. Default: at Ctrl-C.")
def demo(duration: float | None) -> None:
    """Run the daemon against a live simulated bus."""
    from emsd.tools.demo.show import run_demo

    run_demo(duration, with_dashboard=not missing_modules("web"))
