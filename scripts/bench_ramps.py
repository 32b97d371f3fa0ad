"""Under ramps: quality over seeds, threads, and long horizons."""

import time
from dataclasses import replace

import numpy as np
from common import (
    arguments,
    checked_cost,
    in_fresh_process,
    on_one_thread_and_two,
    peak_gigabytes,
    public,
    run_parts,
    show,
    timed,
    warm_up,
)
from fleets import BEST_OF_RTS, demand_scenarios, kazarlis10_with_ramps

import uc_torch as uc

DAY = "pglib/rts_gmlc/2020-07-06.json"


def seeds(options):
    rows = []
    for day, best in BEST_OF_RTS.items():
        problem = uc.load(public(options, f"pglib/rts_gmlc/{day}.json"))
        result, seconds = timed(uc.solve, problem, runs=8, device=options.device)
        above = np.array([checked_cost(result.schedule(0, run)) for run in range(8)]) / best - 1
        cells = [f"{share:.3%}" for share in (np.median(above), above.max(), result.gap.median())]
        rows.append([day, *cells, f"{seconds / 8:.2f}"])
    show(["rts_gmlc, 8 seeds", "Median above the best found", "Worst", "Gap", "Seconds a run"], rows)


def threads(options):
    rts = uc.sample_scenarios(uc.load(public(options, DAY)), 16)
    ten_units = demand_scenarios(kazarlis10_with_ramps(), 64)
    rows = []
    for name, problem in (("64 of kazarlis10 with ramps", ten_units), ("16 of rts_gmlc", rts)):
        seconds = on_one_thread_and_two(uc.solve, problem, device="cpu")
        rows.append([name, *(f"{s:.1f}" for s in seconds), f"{seconds[0] / seconds[1]:.2f}x"])
    show(["Scenarios", "One thread (s)", "Two (s)", "Sooner"], rows)


def repeated(options, times):
    """An rts_gmlc case, so many times in a row."""
    warm_up(options.device)
    day = uc.load(public(options, DAY))
    resources = [
        replace(r, maximum=np.tile(r.maximum, times), minimum=np.tile(r.minimum, times))
        for r in day.renewables
    ]
    problem = uc.Problem(
        day.units, np.tile(day.demand, times), np.tile(day.reserve, times), renewables=resources
    )
    before = peak_gigabytes()
    result, seconds = timed(uc.solve, problem, device=options.device)
    started = time.perf_counter()
    uc.evaluate(problem, result.commitment[0].expand(16, -1, -1), device=options.device)
    each = (time.perf_counter() - started) / 16
    added = peak_gigabytes() - before
    return [
        problem.periods,
        f"{seconds:.1f}",
        f"{result.gap.item():.3%}",
        f"{1e3 * each:.1f}",
        f"{added:.2f}",
    ]


def horizons(options):
    rows = [in_fresh_process(repeated, options, times) for times in (1, 3, 10)]
    show(["Periods", "Solve (s)", "Gap", "A dispatch (ms)", "GB added"], rows)


if __name__ == "__main__":
    parts = (seeds, threads, horizons)
    run_parts(arguments(__doc__, parts), parts)
