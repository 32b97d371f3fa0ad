"""Stores and long horizons: a day with ten stores, two weeks against HiGHS, a year, and eight years."""

import numpy as np
from common import (
    arguments,
    checked_cost,
    in_fresh_process,
    one_thread,
    peak_gigabytes,
    public,
    run_parts,
    show,
    timed,
    warm_up,
)
from fleets import with_stores

import uc_torch as uc

ROLLED = {"window": 48, "step": 24}
OPENING = 672  # hours, whose cost in one piece is known


def milp_cost(problem, seconds):
    result = uc.solve(problem, "milp", time_limit=seconds, device="cpu")
    return result.cost.item() if result.feasible.item() else np.inf


@one_thread()
def stores(options):
    rows = []
    for path in sorted(public(options, "pglib/rts_gmlc").glob("*.json")):
        plain = uc.load(path)
        problem = with_stores(plain, options.seed)
        turns = [
            [uc.solve(p, seed=seed, device=options.device) for p in (plain, problem)] for seed in range(5)
        ]
        without, seconds = np.mean([[result.seconds for result in turn] for turn in turns], 0)
        found = [turn[1].best() for turn in turns]
        assert all(schedule.feasible for schedule in found)
        peer = milp_cost(problem, 20 * seconds)
        dearest = max(schedule.cost for schedule in found)
        against = f"{dearest / peer - 1:.2%}" if peer < np.inf else "HiGHS has none"
        gap = np.median([schedule.gap for schedule in found])
        rows.append([path.stem, f"{seconds:.2f}", f"{seconds / without:.2f}x", f"{gap:.2%}", against])
    show(["With ten stores, 5 seeds", "Seconds", "Of those without", "Gap", "Worst against HiGHS, 20x"], rows)


def year_of(options, periods=None):
    return uc.load(public(options, "rts_gmlc_year/rts_gmlc_2020.json.gz"), periods=periods)


@one_thread()
def fortnight(options):
    """HiGHS rolls through the same windows, and gets a multiple of our time."""
    problem = year_of(options, 336)
    result, seconds = timed(uc.solve, problem, device=options.device, **ROLLED)
    cost = checked_cost(result.best())
    peer = uc.solve(problem, "milp", gap=0.005, time_limit=options.times * seconds, **ROLLED)
    above = f"{peer.cost.item() / cost - 1:+.2%}" if peer.feasible.item() else "infeasible"
    cells = [f"{seconds:.1f}", f"{cost:,.0f}", f"{result.gap.item():.2%}", f"{peer.seconds:.0f}", above]
    show(["Two weeks, rolled", "Seconds", "Cost", "Gap", "HiGHS, s", "Its cost above ours"], [["", *cells]])


def rolled_alone(options, periods):
    warm_up(options.device)
    problem = year_of(options, periods)
    result, seconds = timed(uc.solve, problem, device=options.device, **ROLLED)
    peak = peak_gigabytes()
    schedule = result.best()
    opening = uc.Schedule(year_of(options, OPENING), schedule.commitment[:OPENING], schedule.power[:OPENING])
    cells = [
        f"{seconds:.0f}",
        f"{24 * seconds / problem.periods:.2f}",
        f"{checked_cost(schedule):,.0f}",
        f"{checked_cost(opening):,.0f}",
    ]
    options.out.mkdir(exist_ok=True)
    uc.plot_schedule(schedule, options.out / f"rolled-{periods}.png")
    return [problem.periods, *cells, f"{result.gap.item():.2%}", f"{peak:.2f}"]


def year(options):
    rows = [in_fresh_process(rolled_alone, options, periods) for periods in options.periods]
    show(["Periods", "Seconds", "A day", "Cost", f"Of the first {OPENING}", "Gap", "Peak GB"], rows)


def rolled_together(options):
    warm_up(options.device)
    problem = year_of(options, options.periods[-1])
    many = uc.sample_scenarios(problem, 8, demand_error=0, renewable_error=0, outage_rate=0.03)
    result, seconds = timed(uc.solve, many, device=options.device, **ROLLED)
    cells = [f"{seconds:.0f}", int(result.feasible.sum()), f"{result.gap.max():.2%}"]
    return [problem.periods, *cells, f"{peak_gigabytes():.2f}"]


def years(options):
    header = ["Periods of 8 outage draws", "Seconds", "Feasible", "Worst gap", "Peak GB"]
    show(header, [in_fresh_process(rolled_together, options)])


if __name__ == "__main__":
    parts = (stores, fortnight, year, years)
    run_parts(arguments(__doc__, parts, seed=0, times=20.0, periods=[OPENING, 2196, 8784]), parts)
