"""One commitment for many scenarios: small problems, WECC-240, RTS-GMLC, and up to 1,000 scenarios."""

import sys
from pathlib import Path

import numpy as np
from common import (
    arguments,
    in_fresh_process,
    one_thread,
    peak_gigabytes,
    public,
    run_parts,
    show,
    timed,
    warm_up,
)

import uc_torch as uc

PUBLISHED = {3: 64_142.07, 10: 61_384.06, 50: 60_617.34}  # mpi-sppy on Gurobi


def solved(problem, options, method="guided", **more):
    return timed(uc.solve, problem, method, two_stage=True, device=options.device, **more)


def checked_cost(result):
    """The expected cost by the plain checker, or infinity if it rejects any scenario."""
    schedules = [result.schedule(index) for index in range(result.problem.scenarios)]
    if not all(schedule.feasible for schedule in schedules):
        return np.inf
    return np.average([schedule.cost for schedule in schedules], weights=result.problem.weights)


def small(options):
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from random_problems import two_stage_problem

    def outcome(problem, method):
        try:
            result = solved(problem, options, method)[0]
        except uc.ImpossibleError:
            return None
        return result if result.feasible.all() else None

    excess, wrong_bounds, disagreements = [], 0, 0
    for seed in range(1000, 1000 + options.count):
        problem = two_stage_problem(seed, most_units=8, most_periods=10)
        exact, ours = (outcome(problem, method) for method in ("milp", "guided"))
        disagreements += (exact is None) != (ours is None)
        if exact and ours:
            best = checked_cost(exact)
            excess.append((checked_cost(ours) - best) / max(abs(best), 1))
            wrong_bounds += ours.expected_lower_bound > best + 1e-7 * abs(best)
    header = ["Problems", "Feasible", "Disagreements on that", "Bounds too high", "Least excess", "Most"]
    row = [
        options.count,
        len(excess),
        disagreements,
        wrong_bounds,
        f"{min(excess):.4%}",
        f"{max(excess):.4%}",
    ]
    show(header, [row])


@one_thread()
def wecc(options):
    rows = []
    for count, published in PUBLISHED.items():
        problem = uc.load(public(options, f"wecc240/wecc240_{count}.json.gz"))
        result, seconds = solved(problem, options)
        cells = [f"{checked_cost(result) / published - 1:.4%}", f"{result.gap.max():.4%}", f"{seconds:.1f}"]
        rows.append([count, *cells, _sooner(problem, result, seconds, options) if count == 10 else ""])
    show(["WECC-240 scenarios", "Above the published cost", "Gap", "Seconds", "HiGHS to 0.1%"], rows)


def _sooner(problem, result, seconds, options):
    """HiGHS need prove nothing: its limit doubles until it holds a plan within 0.1% of ours."""
    for times in (20, 40, 80, 160):
        peer = solved(problem, options, "milp", time_limit=times * seconds, gap=1e-3)[0]
        if checked_cost(peer) <= 1.001 * checked_cost(result):
            return f"{'at most ' if times == 20 else f'{times // 2}x to '}{times}x as long"
    return f"over {times}x as long"


def uncertain_day(options, day, count):
    problem = uc.load(public(options, f"pglib/rts_gmlc/{day}.json"))
    return uc.sample_scenarios(problem, count, demand_error=0.02, seed=options.seed)


@one_thread()
def rts(options):
    rows = []
    for day in options.days:
        problem = uncertain_day(options, day, 10)
        result, seconds = solved(problem, options)
        cost = checked_cost(result)
        peer = checked_cost(solved(problem, options, "milp", time_limit=20 * seconds)[0])
        against = f"{cost / peer - 1:.2%}" if peer < np.inf else "HiGHS has none"
        rows.append([day, f"{seconds:.1f}", f"{cost:,.0f}", f"{result.gap.max():.2%}", against])
    show(["rts_gmlc, 10 scenarios", "Seconds", "Expected cost", "Gap", "Against HiGHS, 20x"], rows)


def many_scenarios(options, day, count):
    warm_up(options.device)
    result, seconds = solved(uncertain_day(options, day, count), options)
    cells = [
        f"{seconds:.0f}",
        f"{seconds / count:.3f}",
        int(result.feasible.sum()),
        f"{result.gap.max():.2%}",
    ]
    return [f"{day}, {count:,}", *cells, f"{peak_gigabytes():.2f}"]


def scaling(options):
    rows = [
        in_fresh_process(many_scenarios, options, day, count)
        for day in options.days
        for count in options.scenarios
    ]
    show(["Scenarios", "Seconds", "A scenario", "Feasible", "Gap", "Peak GB"], rows)


if __name__ == "__main__":
    parts = (small, wecc, rts, scaling)
    days = ["2020-01-27", "2020-07-06"]
    run_parts(arguments(__doc__, parts, seed=0, count=200, days=days, scenarios=[100, 1000]), parts)
