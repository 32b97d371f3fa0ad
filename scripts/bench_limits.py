"""What a limit over time costs in time and gap, with the polish off: binding, at 64 levels, and slack."""

import math
from argparse import Namespace
from dataclasses import replace

import numpy as np
from common import arguments, checked_cost, public, run_parts, show, timed

import uc_torch as uc

SEARCH = uc.Guided(polish=False)
COAL_SHARE = 0.8
LEVELS = np.linspace(1, 0.6, 64)


def free_schedule(options: Namespace, day: str) -> uc.Schedule:
    """A day of rts_gmlc without limits. The bounds are taken from it, so that they bind."""
    problem = uc.load(public(options, f"pglib/rts_gmlc/{day}.json"))
    return uc.solve(problem, SEARCH, device=options.device).best()


def use_in(schedule: uc.Schedule, **terms: object) -> np.ndarray:
    """[B] the sum that a limit with these terms has in a schedule, by the plain checker."""
    problem = replace(schedule.problem, constraints=[uc.Limit("sum", at_least=0, **terms)])
    return uc.Schedule(problem, schedule.commitment, schedule.power).limit_use["sum"]


def coal_cap(free: uc.Schedule, share: float | np.ndarray) -> list[uc.Limit]:
    """A share of the coal's MWh, or one for each scenario. The steam units of 12 MW burn oil."""
    coal = {unit.name: 1 for unit in free.problem.units if "STEAM" in unit.name and unit.p_max > 12}
    burnt = use_in(free, output=coal, per="horizon").item()
    return [uc.Limit("coal", output=coal, at_most=share * burnt, per="horizon")]


def online_and_starts(free: uc.Schedule) -> list[uc.Limit]:
    """In every hour as many units as in the median one, and half the starts."""
    fleet = dict.fromkeys(free.problem.unit_names, 1)
    online = math.ceil(np.median(use_in(free, on=fleet)))
    starts = use_in(free, starts=fleet, per="horizon").item() // 2
    return [
        uc.Limit("online", on=fleet, at_least=online),
        uc.Limit("starts", starts=fleet, at_most=starts, per="horizon"),
    ]


def slack_limits(problem: uc.Problem) -> dict[str, list[uc.Limit]]:
    """Every schedule that meets the demand keeps these."""
    fleet = dict.fromkeys(problem.unit_names, 1)
    energy = problem.demand.sum() * problem.period_hours
    return {
        "Output, 120% of demand": [uc.Limit("energy", output=fleet, at_most=1.2 * energy, per="horizon")],
        "One unit online": [uc.Limit("online", on=fleet, at_least=1)],
    }


def compare(title: str, problem: uc.Problem, limits: dict[str, list[uc.Limit]], options: Namespace) -> None:
    """The medians over the seeds, without limits and with each set of them. They take turns."""
    problems = {"No limit": problem} | {name: replace(problem, constraints=x) for name, x in limits.items()}
    for own in problems.values():
        uc.solve(own, SEARCH, device=options.device)  # it builds or loads the kernels
    runs = {name: [] for name in problems}
    for seed in range(options.seeds):
        for name, own in problems.items():
            result, seconds = timed(uc.solve, own, SEARCH, seed=seed, device=options.device)
            # An infeasible run counts as dearer than any other.
            is_feasible = result.feasible.item()
            cost = checked_cost(result.best()) if is_feasible else math.inf
            runs[name].append((cost, result.gap.item() if is_feasible else math.inf, seconds))
    free_cost, _, free_seconds = np.median(runs["No limit"], 0)
    rows = []
    for name, own in runs.items():
        costs, gaps, _ = np.transpose(own)
        cost, gap, seconds = np.median(own, 0)
        of_cost = [f"{cost:,.0f}", f"{cost / free_cost - 1:+.4%}", f"{gap:.3%}", f"{gaps.max():.3%}"]
        of_time = [f"{seconds:.2f}", f"{seconds / free_seconds:.2f}x"]
        rows.append([name, f"{np.isfinite(costs).sum()} of {len(own)}", *of_cost, *of_time])
    show([title, "Feasible", "Cost", "Above no limit", "Gap", "Worst gap", "Seconds", "Time"], rows)


def binding(options: Namespace) -> None:
    for day in options.days:
        free = free_schedule(options, day)
        online, starts = on_bits = online_and_starts(free)
        limits = {
            f"{COAL_SHARE:.0%} of the coal": coal_cap(free, COAL_SHARE),
            f"{online.at_least:g} online, {starts.at_most:g} start(s)": on_bits,
        }
        compare(f"rts_gmlc/{day}", free.problem, limits, options)


def levels(options: Namespace) -> None:
    day = options.days[0]
    free = free_schedule(options, day)
    problem = replace(free.problem, constraints=coal_cap(free, LEVELS))
    sampled = range(0, len(LEVELS), 9)
    uc.solve(problem.scenario(len(LEVELS) - 1), SEARCH, device=options.device)  # for the kernels
    alone = [timed(uc.solve, problem.scenario(index), SEARCH, device=options.device)[1] for index in sampled]
    result, seconds = timed(uc.solve, problem, SEARCH, device=options.device)
    schedules = [result.schedule(index) for index in range(len(LEVELS))]
    feasible = sum(schedule.feasible for schedule in schedules)
    gaps = [f"{result.gap.median():.3%}", f"{result.gap.max():.3%}"]
    times = [f"{seconds / len(LEVELS):.2f}", f"{np.mean(alone):.2f}"]
    header = [f"rts_gmlc/{day}", "Feasible", "Gap", "Worst gap", "Seconds each", "Alone"]
    show(header, [[f"{len(LEVELS)} caps on coal", feasible, *gaps, *times]])
    rows = []
    for index in sampled:
        schedule = schedules[index]
        price = f"{schedule.shadow_prices['coal'].item():.2f}" if schedule.shadow_prices else ""
        rows.append([f"{LEVELS[index]:.0%}", f"{schedule.cost / free.cost - 1:+.3%}", price])
    show(["Of the coal", "Cost above no limit", "Shadow price a MWh"], rows)


def slack(options: Namespace) -> None:
    problem = uc.load("kazarlis100")
    compare("kazarlis100", problem, slack_limits(problem), options)


if __name__ == "__main__":
    parts = (binding, levels, slack)
    run_parts(arguments(__doc__, parts, seeds=9, days=["2020-10-27", "2020-07-06", "2020-01-27"]), parts)
