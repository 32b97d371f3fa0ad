import time
from typing import Any

import click

from .common import check_output, json_option, problem_argument, problem_options, say, say_json

PRICING_SECONDS = 5e-5  # per unit-period, under ramps


@click.command()
@problem_argument
@click.option(
    "--method",
    default="guided",
    show_default=True,
    help="guided, milp, hpso, hpso-hourly, priority-list, lagrangian, bpso, ga, de, or module:Class.",
)
@click.option("--case", type=int, help="The paper's case, 1 to 4 (hpso and hpso-hourly).")
@click.option("--runs", type=int, default=1, show_default=True, help="Independent runs; the best is shown.")
@click.option("--seed", type=int, default=0, show_default=True)
@click.option("--particles", type=int, help="Particles in each swarm.")
@click.option("--iterations", type=int, help="Iterations of each swarm.")
@click.option("--time-limit", type=float, metavar="SEC", help="Return the best so far after this long.")
@click.option("--max-evaluations", type=int, help="The most fitness evaluations of each run.")
@click.option("--gap", type=float, help="Stop within this fraction of the lower bound, such as 0.001.")
@click.option("--device", default="auto", show_default=True, help="auto, cpu, cuda, or cuda:0,cuda:1.")
@click.option("--compile", type=click.Choice(["auto", "on", "off"]), default="auto", show_default=True)
@click.option("--start-from", metavar="FILE", help="Search from a saved schedule, feasible or not.")
@click.option("--window", type=int, help="Roll through a long horizon, so many periods at a time.")
@click.option("--step", type=int, help="The periods of each window that are kept; by default half.")
@click.option("--two-stage", is_flag=True, help="Find one commitment for all scenarios.")
@click.option(
    "--compare-plans",
    is_flag=True,
    help="Also set that beside the mean forecast's plan and perfect foresight.",
)
@click.option("--fresh", metavar="FILE", help="A problem with other scenarios, in which to try those plans.")
@click.option("--out", metavar="FILE", help="Save the best schedule as .json, .csv or .xlsx.")
@click.option("--plot", metavar="FILE", help="Draw it, or the comparison, as .png, .svg or .pdf.")
@problem_options
@json_option
def solve(
    problem: tuple[str, ...],
    method: str,
    compile: str,
    start_from: str | None,
    compare_plans: bool,
    fresh: str | None,
    out: str | None,
    plot: str | None,
    as_json: bool,
    reading: dict[str, Any],
    **options: Any,
) -> int:
    """Solve PROBLEM, a bundled name or a file. Several files are one scenario each."""
    started = time.perf_counter()
    from ..io.load import load

    if fresh is not None and not compare_plans:
        raise click.UsageError("--fresh gives scenarios for a comparison; add --compare-plans")
    if out is not None:
        check_output(out, [*problem, *filter(None, [fresh])], reading)
    if plot is not None:
        from ..report.figures import checked_format
        from ..report.schedule_plots import plot_schedule

        checked_format(plot)
    loaded = load(problem, **reading)
    if fresh is not None:
        options["fresh"] = load(
            fresh,
            **{
                key: reading[key] for key in ("decimal", "encoding", "drop_unsupported", "one_bus", "outages")
            },
        )
    if start_from is not None:
        from ..results.files import load_start

        options["start"] = load_start(loaded, start_from, reading["decimal"])

    from ..engine.backend.paths import COMPILE_WORDS
    from ..engine.solve import solve as run
    from ..methods.registry import method_named
    from ..report.text import result_summary, result_text

    settings = {
        key: value for key in ("case", "particles", "iterations") if (value := options.pop(key)) is not None
    }
    options["compile"] = COMPILE_WORDS[compile]
    if (limit := options["time_limit"]) is not None and limit > 0:
        # Reading, importing and pricing count against the limit, but never take more than half of it.
        pricing = (
            PRICING_SECONDS * loaded.periods * len(loaded.units) * bool(loaded.has_ramps or loaded.storage)
        )
        options["time_limit"] = max(limit - (time.perf_counter() - started) - pricing, limit / 2)
    comparison = None
    if compare_plans:
        from ..report import comparison as plans

        del options["two_stage"]
        comparison = plans.compare_plans(loaded, method_named(method, settings), **options)
    result = comparison.result if comparison else run(loaded, method_named(method, settings), **options)
    best = result.best()
    if as_json:
        compared = {"comparison": comparison.summary()} if comparison else {}
        say_json({**best.summary(), **result_summary(result, best), **compared})
    else:
        say(result_text(result, best) + f"\n\n{comparison}" * compare_plans)
    if out is not None:
        best.save(out)
    if plot is not None and comparison:
        comparison.plot(plot)
    elif plot is not None:
        plot_schedule(best, plot)
    serves_all = result.feasible.all(0).any() if result.two_stage else result.feasible.any(1).all()
    return 0 if best.feasible and serves_all else 1
