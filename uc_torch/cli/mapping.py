from pathlib import Path

import click

from .common import READING, say


@click.command()
@click.argument("paths", nargs=-1, required=True, metavar="[TABLE] OUT.toml", type=Path)
@click.option("--storage", metavar="FILE", type=Path, help="A table of stores.")
@click.option("--lines", metavar="FILE", type=Path, help="A table of lines.")
@click.option("--buses", metavar="FILE", type=Path, help="A table of buses.")
@click.option("--decimal", **READING["decimal"])
@click.option("--encoding", **READING["encoding"])
def mapping(
    paths: tuple[Path, ...], decimal: str | None, encoding: str | None, **others: Path | None
) -> None:
    """Draft a mapping file, with our guesses and the open questions.

    TABLE is a workbook, or one table of units, stores, lines or buses.
    """
    from ..io.workbook import mapping_draft
    from ..model.files import check_writable, write_text

    *tables, out = paths
    if len(tables) > 1 or not (tables or any(others.values())):
        raise click.UsageError("give one TABLE, or --storage, --lines or --buses, and then OUT.toml")
    check_writable(out)
    if out.exists():
        raise click.UsageError(f"{out} exists, and may hold your work; remove it or choose another name")
    draft = mapping_draft(tables[0] if tables else None, decimal, encoding, **others)
    write_text(out, draft)
    say(f"Wrote {out}, with {draft.count('# QUESTION')} open question(s). Then give --mapping {out}.")
