import click

from .common import say


@click.command()
@click.argument("out", metavar="FILE.xlsx|FILE.csv")
def template(out: str) -> None:
    """Write tables of units, demand and (in a workbook) limits to fill in. A blank cell is no rule."""
    from ..io.tables.export import write_template

    paths = write_template(out)
    say(
        f"Fill in {' and '.join(map(str, paths))}, then run: uc-torch solve "
        f"{' --demand '.join(map(str, paths))}"
    )
