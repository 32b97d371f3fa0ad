import click

from .common import say


@click.command()
def cases() -> None:
    """List the bundled problems."""
    from ..cases import DESCRIPTIONS
    from ..report.terminal import table

    say(table(["Name", "What it is"], list(DESCRIPTIONS.items()), left=2))
