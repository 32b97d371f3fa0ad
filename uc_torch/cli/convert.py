from typing import Any

import click

from .common import check_output, problem_options, say


@click.command()
@click.argument("problem")
@click.argument("out", metavar="OUT.json")
@problem_options
def convert(problem: str, out: str, reading: dict[str, Any]) -> None:
    """Write PROBLEM, in any supported format, as pglib-uc JSON."""
    from ..io.load import load
    from ..io.pglib import save_problem

    check_output(out, problem, reading)
    loaded = load(problem, **reading)
    save_problem(loaded, out)
    say(
        f"Wrote {out}: {len(loaded.units):,} units, {loaded.periods:,} periods, {loaded.scenarios:,} "
        "scenario(s)."
    )
