"""The schema command."""

import click


@click.command()
def schema() -> None:
    """Print the config's JSON Schema, for editors."""
    from emsd.tools.commissioning.json_schema import schema_text

    click.echo(schema_text(), nl=False)
