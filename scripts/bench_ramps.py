"""Batches under ramps: scenarios against HiGHS, quality over seeds, threads, and long horizons."""

import time
from dataclasses import replace

import numpy as np
import torch
from bench_race import highs
from common import (
    arguments,
    in_fresh_process,
    on_one_thread_and_two,
    peak_gigabytes,
    processes,
    refereed_cost,
    show,
    timed,
    warm_up,
    yardsticks,
)

import uc_torch as uc


def ten_units(options, count):
    many = uc.sample_scenarios(uc.load(options.shared / "data/fleets/kazarlis10_ramps.json"), count)
    demand = many.demand * np.minimum(1, 1500 / many.demand.max(1, keepdims=True))  # so that each fits
    return many.with_scenarios(demand, demand / 10)


def scenarios(options, _):
    many = ten_units(options, options.scenarios)
    result, seconds = timed(uc.solve, many, device=options.device)
    cores = torch.get_num_threads()
    sample = [many.scenario(index) for index in range(options.highs_scenarios)]
    with processes(cores, yardsticks, (options,)) as pool:
        list(pool.map(highs, [uc.load("kazarlis10")] * 2 * cores))  # so that their start is not timed
        answers = list(pool.map(highs, sample))
    pace = cores / np.mean([answer["seconds"] for answer in answers])  # as if no core were ever idle
    ours = np.array([refereed_cost(result.best(index)) for index in range(len(sample))])
    excess = np.mean(ours / [answer["cost"] for answer in answers] - 1)
    rate = options.scenarios / seconds
    feasible = f"{int(result.feasible.sum())} of {options.scenarios - len(result.impossible)}"
    show(
        ["Scenarios of kazarlis10_ramps", "A second", "Ratio", "Feasible, of possible", "Mean above HiGHS"],
        [
            [f"HiGHS, {cores} processes, {len(sample)} of them", f"{pace:.3f}", "1x", "", ""],
            ["uc-torch", f"{rate:.1f}", f"{rate / pace:.0f}x", feasible, f"{excess:.4%}"],
        ],
    )


def seeds(options, known):
    rows = []
    for path in sorted(options.shared.glob("data/pglib/rts_gmlc/*.json")):
        result, seconds = timed(uc.solve, uc.load(path), runs=8, device=options.device)
        costs = np.array([refereed_cost(result.schedule(0, run)) for run in range(8)])
        above = costs / known[f"pglib/rts_gmlc/{path.stem}"]["best_found"] - 1
        cells = [f"{share:.3%}" for share in (np.median(above), above.max(), result.gap.median())]
        rows.append([path.stem, *cells, f"{seconds / 8:.2f}"])
    show(["rts_gmlc, 8 seeds", "Median above the best found", "Worst", "Gap", "Seconds a run"], rows)


def threads(options, _):
    rts = uc.sample_scenarios(uc.load(options.shared / "data/pglib/rts_gmlc/2020-07-06.json"), 16)
    rows = []
    for name, problem in (("64 of kazarlis10_ramps", ten_units(options, 64)), ("16 of rts_gmlc", rts)):
        seconds = on_one_thread_and_two(uc.solve, problem, device="cpu")
        rows.append([name, *(f"{s:.1f}" for s in seconds), f"{seconds[0] / seconds[1]:.2f}x"])
    show(["Scenarios", "One thread (s)", "Two (s)", "Sooner"], rows)


def repeated(options, times):
    """An rts_gmlc case, so many times in a row."""
    warm_up(options.device)
    day = uc.load(options.shared / "data/pglib/rts_gmlc/2020-07-06.json")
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


def horizons(options, _):
    rows = [in_fresh_process(repeated, options, times) for times in (1, 3, 10)]
    show(["Periods", "Solve (s)", "Gap", "A dispatch (ms)", "GB added"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (scenarios, seeds, threads, horizons)}
    options = arguments(__doc__, scenarios=256, highs_scenarios=32, only=list(parts))
    known = yardsticks(options)
    warm_up(options.device)
    for name in options.only:
        parts[name](options, known)
