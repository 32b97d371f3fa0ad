import os
from typing import Any

import click

from .common import check_output, problem_argument, problem_options, say


@click.command()
@problem_argument
@click.argument("out", metavar="OUT.json")
@problem_options
def convert(problem: tuple[str, ...], out: str, reading: dict[str, Any]) -> None:
    """Write PROBLEM, in any supported format, as pglib-uc JSON. Several files are one scenario each."""
    from ..io.load import load
    from ..io.pglib import save_problem

    check_output(out, problem, reading)
    if len(problem) > 1 and os.path.exists(out):  # noqa: PTH110 - unlike Path.exists, it takes any text
        # A shell makes the same of a pattern alone, and its last match would be lost.
        raise click.UsageError(f"{out} exists, and may be one of the scenarios; name a new file last")
    loaded = load(problem, **reading)
    save_problem(loaded, out)
    say(
        f"Wrote {out}: {len(loaded.units):,} units, {loaded.periods:,} periods, {loaded.scenarios:,} "
        "scenario(s)."
    )
