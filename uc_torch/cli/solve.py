from typing import Any

import click

from .common import json_option, say, say_json

COMPILE = {"auto": "auto", "on": True, "off": False}


@click.command()
@click.argument("problem")
@click.option(
    "--method", default="guided", show_default=True, help="guided, hpso, hpso-hourly, milp, or module:Class."
)
@click.option("--case", type=int, help="The paper's case, 1 to 4 (hpso and hpso-hourly).")
@click.option("--runs", type=int, default=1, show_default=True, help="Independent runs; the best is shown.")
@click.option("--seed", type=int, default=0, show_default=True)
@click.option("--particles", type=int, help="Particles in each swarm.")
@click.option("--iterations", type=int, help="Iterations of each swarm.")
@click.option("--time-limit", type=float, metavar="SEC", help="Return the best so far after this long.")
@click.option("--gap", type=float, help="Stop within this fraction of the lower bound, such as 0.001.")
@click.option("--device", default="auto", show_default=True, help="auto, cpu, cuda, or cuda:0,cuda:1.")
@click.option("--compile", type=click.Choice(list(COMPILE)), default="auto", show_default=True)
@click.option("--out", metavar="FILE", help="Save the best schedule.")
@json_option
def solve(problem: str, method: str, compile: str, out: str | None, as_json: bool, **options: Any) -> int:
    """Solve PROBLEM, a bundled name or a file."""
    from ..io.load import load
    from ..model.files import check_writable

    if out is not None:
        check_writable(out)
    loaded = load(problem)

    from ..engine.solve import solve as run
    from ..methods.registry import method_named
    from ..report.text import result_text, run_statistics

    settings = {
        key: value for key in ("case", "particles", "iterations") if (value := options.pop(key)) is not None
    }
    options["compile"] = COMPILE[compile]
    result = run(loaded, method_named(method, settings), **options)
    best = result.best()
    if out is not None:
        best.save(out)
    if as_json:
        say_json({**best.summary(), "runs": run_statistics(result), "seconds": result.seconds})
    else:
        say(result_text(result, best))
    return 0 if best.feasible else 1
