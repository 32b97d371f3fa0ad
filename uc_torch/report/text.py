"""Schedules and results as text for a terminal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.schedule import Schedule

if TYPE_CHECKING:
    from ..engine.result import Result
    from ..study.spec import Spec

WIDEST_FLEET = 20  # beyond this, a column per unit no longer fits a screen


def printable(text: str) -> str:
    """Control characters spelt out, so that a name cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 0) -> str:
    """Aligned columns; the first `left` of them flush left."""
    lines = [header, *rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if column < left else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )


def money(value: float) -> str:
    return f"{value:,.2f}"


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
    columns.append(("Demand", [f"{mw:,.1f}" for mw in problem.demand[0]]))
    columns.append(("Shortfall", [f"{period.unserved:,.2f}" for period in periods]))
    columns.append(("Reserve short", [f"{period.reserve_short:,.2f}" for period in periods]))
    if schedule.prices is not None:
        columns.append(("Price (per MWh)", [f"{x + 0:,.6g}" for x in schedule.prices / problem.period_hours]))
    return table([name for name, _ in columns], list(zip(*(cells for _, cells in columns), strict=True)))


def schedule_text(schedule: Schedule) -> str:
    costs = schedule.costs
    parts = [f"fuel {money(costs['fuel'])}", f"starts {money(costs['startup'])}"]
    if costs["shutdown"]:
        parts.append(f"shut-downs {money(costs['shutdown'])}")
    if schedule.problem.shedding_cost is not None:
        energy = sum(period.unserved for period in schedule.periods) * schedule.problem.period_hours
        parts.append(f"shedding {money(costs['shedding'])} ({energy:,.2f} MWh unserved)")
    parts += [f"{part} {money(costs[part])}" for part in ("resources", "shortfalls") if part in costs]
    lines = [hourly_table(schedule), "", f"Cost {money(schedule.cost)} = {' + '.join(parts)}"]
    if schedule.lower_bound is not None:
        gap = "" if schedule.gap is None else f", gap {schedule.gap:.4%}"
        lines.append(f"Lower bound {money(schedule.lower_bound)}{gap}")
    if schedule.feasible:
        lines.append("Feasible: every rule holds.")
    else:
        lines.append(f"INFEASIBLE: {len(schedule.violations)} violation(s)")
        lines += [f"  {violation}" for violation in schedule.violations]
    lines += [f"Dropped from the problem: {item}" for item in schedule.problem.dropped]
    return "\n".join(lines)


def run_statistics(result: "Result", scenario: int = 0) -> dict[str, dict[str, float]]:
    """Best, median and worst cost, of feasible runs and of infeasible ones apart."""
    cost, feasible = result.cost[scenario].numpy(), result.feasible[scenario].numpy()
    groups = {"feasible": cost[feasible], "infeasible": cost[~feasible & ~np.isnan(cost)]}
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


def result_summary(result: "Result") -> dict[str, Any]:
    """What `solve --json` says beyond the best schedule of the first scenario."""
    summary: dict[str, Any] = {"runs": run_statistics(result), "seconds": result.seconds}
    if result.problem.scenarios > 1:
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
        f"{runs:,} run(s), {result.feasible[scenario].double().mean():.1%} feasible",
    ]
    for name, figures in run_statistics(result, scenario).items():
        costs = ", ".join(f"{key} {money(figures[key])}" for key in ("best", "median", "worst"))
        lines.append(f"  {figures['runs']:,} {name}: {costs}")
    if scenarios > 1:
        lines += ["", scenario_table(result)]
    ending = {"finished": "", "time_limit": "; stopped by the time limit", "interrupted": "; interrupted"}
    lines.append(
        f"{result.seconds:.2f} s on {result.device} in {result.compile_mode} mode, "
        f"{result.compile_seconds:.2f} s of it compiling{ending[result.status]}"
    )
    return "\n".join(lines)


def scenario_table(result: "Result") -> str:
    rows = []
    for scenario, (cost, feasible) in enumerate(zip(result.cost, result.feasible, strict=True)):
        verdict = "impossible" if scenario in result.impossible else "INFEASIBLE"
        best = money(float(cost[feasible].min())) if feasible.any() else verdict
        rows.append([str(scenario), best, f"{feasible.double().mean():.0%}"])
    reasons = [f"Scenario {index} is impossible: {why}" for index, why in sorted(result.impossible.items())]
    return "\n".join([table(["Scenario", "Best cost", "Feasible runs"], rows), *reasons])


def plan_text(spec: "Spec") -> str:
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
