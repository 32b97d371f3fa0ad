"""Schedules and results as text for a terminal."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.errors import listing
from ..model.values import Array, Mask
from ..results.checked import NOTICEABLE
from ..results.grid import overflow_energy
from ..results.limits import passed_at_a_price
from ..results.schedule import Schedule
from ..results.totals import days_in, days_of, totals
from .congestion import congestion_text
from .limits import limits_text
from .shared_plan import plan_summary, plan_text
from .terminal import money, table

if TYPE_CHECKING:
    from ..engine.result import Result
    from ..study.spec import Spec

WIDEST_FLEET = 20  # beyond this, a column per unit no longer fits a screen
MOST_DAYS_BY_PERIOD = 7
MOST_DAYS_BY_DAY = 62
MOST_LINES = 20  # of violations in a long schedule, and of failed windows


def hourly_table(schedule: Schedule) -> str:
    problem, periods = schedule.problem, schedule.periods
    columns = [(problem.period_name.capitalize(), [str(hour + 1) for hour in range(problem.periods)])]
    if len(problem.units) <= WIDEST_FLEET:
        for name, on, power in zip(problem.unit_names, schedule.commitment.T, schedule.power.T, strict=True):
            columns.append(
                (name, [f"{mw:.1f}" if bit or mw else "-" for bit, mw in zip(on, power, strict=True)])
            )
    else:
        on = np.vstack([[unit.initially_on for unit in problem.units], schedule.commitment])
        for name, bits in (("Units on", on[1:]), ("Starts", on[1:] & ~on[:-1]), ("Stops", on[:-1] & ~on[1:])):
            columns.append((name, [str(count) for count in bits.sum(1)]))
    columns.append(("Cost", [money(period.cost) for period in periods]))
    columns.append(("Output", [f"{period.output:,.1f}" for period in periods]))
    if problem.renewables:
        columns.append(("Renewable", [f"{period.renewable:,.1f}" for period in periods]))
    if problem.storage:
        charge, discharge, _, energy = schedule.storage.sum(1).T
        for name, values in (("Charge", charge), ("Discharge", discharge), ("Stored (MWh)", energy)):
            columns.append((name, [f"{x:,.1f}" for x in values]))
    columns.append(("Demand", [f"{mw:,.1f}" for mw in problem.demand[0]]))
    columns.append(("Shortfall", [f"{period.unserved:,.2f}" for period in periods]))
    columns.append(("Reserve short", [f"{period.reserve_short:,.2f}" for period in periods]))
    if schedule.prices is not None:
        columns.append(("Price (per MWh)", [f"{x + 0:,.6g}" for x in problem._per_mwh(schedule.prices)]))
    return table([name for name, _ in columns], list(zip(*(cells for _, cells in columns), strict=True)))


def totals_table(schedule: Schedule) -> str:
    problem = schedule.problem
    key = "month" if days_in(problem) > MOST_DAYS_BY_DAY else "day"
    spans = schedule.by_month() if key == "month" else totals(schedule, days_of(problem), key)
    energies = ["demand", "thermal", *["renewable", "curtailed"] * bool(problem.renewables)]
    energies += [*["charged", "discharged"] * bool(problem.storage), "shed"]
    rows = [
        [str(span[key]), money(span["cost"]), f"{span['starts']:,}", *(f"{span[x]:z,.0f}" for x in energies)]
        for span in spans
        if span["solved_periods"]
    ]
    lines = [table([name.capitalize() for name in (key, "cost", "starts", *energies)], rows)]
    lines.append("Energy is in MWh." + " Months are counted as from 1 January." * (key == "month"))
    if schedule.prices is not None:
        shares = (0, 1, 10, 50, 90, 100)
        prices = np.percentile(problem._per_mwh(schedule.prices), [100 - share for share in shares])
        header = ["Share of the time", *(f"{share}%" for share in shares)]
        lines += ["", table(header, [["Price (per MWh) at least", *(f"{x:z,.2f}" for x in prices)]], left=1)]
    return "\n".join(lines)


def _first_lines(items: Sequence[Any], most: int) -> list[str]:
    more = [f"  and {len(items) - most:,} more, which --json lists"] * (len(items) > most)
    return [*(f"  {item}" for item in items[:most]), *more]


def schedule_text(schedule: Schedule) -> str:
    costs = schedule.costs
    parts = [f"fuel {money(costs['fuel'])}", f"starts {money(costs['startup'])}"]
    if costs["shutdown"]:
        parts.append(f"shut-downs {money(costs['shutdown'])}")
    if schedule.problem.shedding_cost is not None:
        energy = sum(period.unserved for period in schedule.periods) * schedule.problem.period_hours
        parts.append(f"shedding {money(costs['shedding'])} ({energy:,.2f} MWh unserved)")
    parts += [
        f"{part} {money(costs[part])}" for part in ("resources", "shortfalls", "storage") if part in costs
    ]
    overflow = overflow_energy(schedule)
    if overflow > NOTICEABLE:
        parts.append(f"overflow {money(costs['overflow'])} ({overflow:,.2f} MWh over the lines' limits)")
    is_long = days_in(schedule.problem) > MOST_DAYS_BY_PERIOD
    lines = [
        totals_table(schedule) if is_long else hourly_table(schedule),
        *(["", congestion_text(schedule)] if schedule.problem.network else []),
        *(["", limits_text(schedule)] if schedule.problem.limits else []),
        "",
        f"Cost {money(schedule.cost)} = {' + '.join(parts)}",
    ]
    if schedule.lower_bound is not None:
        gap = "" if schedule.gap is None else f", gap {schedule.gap:.4%}"
        lines.append(f"Lower bound {money(schedule.lower_bound)}{gap}")
    if schedule.feasible:
        priced = ["lines are over their limits"] * (overflow > NOTICEABLE)
        if passed := passed_at_a_price(schedule):
            priced.append(f"the bounds of limit {listing(passed)} are passed")
        but = f", but {' and '.join(priced)}, at their price" * bool(priced)
        lines.append(f"Feasible: every {'hard ' * bool(priced)}rule holds{but}.")
    else:
        lines.append(f"INFEASIBLE: {len(schedule.violations)} violation(s)")
        lines += _first_lines(schedule.violations, MOST_LINES if is_long else len(schedule.violations))
    for name, periods in schedule.simultaneous_use.items():
        when = f"{schedule.problem.period_name} {listing(periods)}"
        lines.append(f"Store {name} charges and discharges at once in {when}.")
    lines += [f"Dropped from the problem: {item}" for item in schedule.problem.dropped]
    return "\n".join(lines)


def _runs_of(result: "Result", scenario: int) -> tuple[Array, Mask]:
    """Each run's cost, and whether it is feasible. With two stages, over all scenarios."""
    if result.two_stage:
        return result.expected_cost.numpy(), result.feasible.all(0).numpy()
    return result.cost[scenario].numpy(), result.feasible[scenario].numpy()


def _shared_plan(result: "Result", best: Schedule) -> dict[str, Any]:
    run = best.origin["run"] - result.first_run
    schedules = (result._schedule(scenario, run, None) for scenario in range(result.problem.scenarios))
    gap = math.nan if result.gap is None else float(result.gap[0, run])
    bounded = {
        "expected_lower_bound": best.origin["expected_lower_bound"],
        "gap": gap if math.isfinite(gap) else None,
    }
    return plan_summary(result.problem, schedules) | bounded


def run_statistics(result: "Result", scenario: int = 0) -> dict[str, dict[str, float]]:
    """Best, median and worst cost, of feasible runs and of infeasible ones apart.

    A two-stage run that fails in some scenario has no expected cost, and is in neither.
    """
    cost, feasible = _runs_of(result, scenario)
    groups = {"feasible": cost[feasible], "infeasible": cost[~feasible & np.isfinite(cost)]}
    return {
        name: {
            "runs": len(costs),
            "best": costs.min(),
            "median": float(np.median(costs)),
            "worst": costs.max(),
        }
        for name, costs in groups.items()
        if len(costs)
    }


def result_summary(result: "Result", best: Schedule) -> dict[str, Any]:
    """What `solve --json` says beyond the best schedule of the first scenario."""
    summary: dict[str, Any] = {"runs": run_statistics(result), "seconds": result.seconds}
    if result.evaluations is not None:
        summary["evaluations"] = int(result.evaluations[0, best.origin["run"] - result.first_run])
    if days_in(result.problem) > MOST_DAYS_BY_PERIOD:
        summary["months"] = best.by_month()
    if result.window is not None:
        summary["solved_periods"] = result.solved_periods
        summary["failed_windows"] = [failure._asdict() for failure in result.failed_windows]
    if result.two_stage:
        summary |= _shared_plan(result, best)
    elif result.problem.scenarios > 1:
        summary["scenarios"] = [
            {
                "cost": float(cost[feasible].min()) if feasible.any() else None,
                "feasible": bool(feasible.any()),
                "impossible": result.impossible.get(index),
            }
            for index, (cost, feasible) in enumerate(zip(result.cost, result.feasible, strict=True))
        ]
    return summary


def result_text(result: "Result", best: Schedule) -> str:
    scenarios, runs = result.cost.shape
    scenario, problem = best.origin["scenario"], result.problem
    lines = [
        f"{problem.name}: {len(problem.units):,} units, {problem.periods} periods. "
        f"Method {result.method.name}, seed {result.seed}, run {best.origin['run']}"
        + (f" of scenario {scenario}." if scenarios > 1 else "."),
        "",
        schedule_text(best),
        "",
        f"{runs:,} run(s), {_runs_of(result, scenario)[1].mean():.1%} feasible",
    ]
    for name, figures in run_statistics(result, scenario).items():
        costs = ", ".join(f"{key} {money(figures[key])}" for key in ("best", "median", "worst"))
        lines.append(f"  {figures['runs']:,} {name}: {costs}")
    if result.two_stage:
        lines += ["", plan_text(_shared_plan(result, best))]
    elif scenarios > 1:
        lines += ["", scenario_table(result)]
    if result.window is not None:
        lines.append(f"Rolled in windows of {result.window} periods, {result.step} at a time.")
    if result.failed_windows:
        lines.append(f"{len(result.failed_windows):,} window(s) had no feasible schedule:")
        lines += _first_lines(result.failed_windows, MOST_LINES)
    ending = {"finished": "", "time_limit": "; stopped by the time limit", "interrupted": "; interrupted"}
    lines.append(
        f"{result.seconds:.2f} s on {result.device} in {result.compile_mode} mode, "
        f"{result.compile_seconds:.2f} s of it compiling{ending[result.status]}"
    )
    return "\n".join(lines)


def scenario_table(result: "Result") -> str:
    from ..engine.result import best_run

    rows = []
    for scenario, (cost, feasible) in enumerate(zip(result.cost, result.feasible, strict=True)):
        verdict = "impossible" if scenario in result.impossible else "INFEASIBLE"
        best = money(float(cost[feasible].min())) if feasible.any() else verdict
        rows.append([str(scenario), best, f"{feasible.double().mean():.0%}"])
    reasons = [f"Scenario {index} is impossible: {why}" for index, why in sorted(result.impossible.items())]
    header = ["Scenario", "Best cost", "Feasible runs"]
    if result.overflow is not None:
        header.append("Overflow (MWh)")
        for row, overflow, cost, violation in zip(
            rows, result.overflow, result.cost, result.violation, strict=True
        ):
            row.append(f"{overflow[best_run(cost, violation)]:,.2f}")
    return "\n".join([table(header, rows), *reasons])


def study_text(spec: "Spec") -> str:
    """The size of a study's work."""
    from ..study.manifest import manifest_for

    rows = [
        [
            p.name,
            v.label,
            *(f"{n:,}" for n in (len(p.units), p.periods, p.scenarios, p.scenarios * spec.runs)),
        ]
        for p in spec.problems
        for v in spec.variants
    ]
    runs = spec.runs * len(spec.variants) * sum(problem.scenarios for problem in spec.problems)
    pieces = manifest_for(spec).count_pieces()
    header = ["Problem", "Method", "Units", "Periods", "Scenarios", "Runs"]
    return f"{table(header, rows, left=2)}\n\n{runs:,} runs in all, in {pieces:,} pieces on a CPU."
