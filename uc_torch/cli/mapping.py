from pathlib import Path

import click

from .common import READING, say


@click.command()
@click.argument("table")
@click.argument("out", metavar="OUT.toml")
@click.option("--decimal", **READING["decimal"])
@click.option("--encoding", **READING["encoding"])
def mapping(table: str, out: str, decimal: str | None, encoding: str | None) -> None:
    """Draft a mapping file for a TABLE of units, with our guesses and the open questions."""
    from ..io.workbook import mapping_draft
    from ..model.files import check_writable, write_text

    check_writable(out)
    if Path(out).exists():
        raise click.UsageError(f"{out} exists, and may hold your work; remove it or choose another name")
    draft = mapping_draft(Path(table), decimal, encoding)
    write_text(out, draft)
    say(f"Wrote {out}, with {draft.count('# QUESTION')} open question(s). Then give --mapping {out}.")
