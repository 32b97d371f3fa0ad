"""What one plan gives in each scenario, for JSON and for a terminal."""

from collections.abc import Iterable
from typing import Any

from ..model.problem import Problem
from ..results.grid import overflow_energy
from ..results.schedule import Schedule
from .terminal import money, table


def plan_summary(problem: Problem, schedules: Iterable[Schedule]) -> dict[str, Any]:
    """From each scenario's checked schedule."""
    scenarios: list[dict[str, Any]] = [
        {
            "weight": weight,
            "cost": own.cost,
            "feasible": own.feasible,
            "unserved_energy": sum(period.unserved for period in own.periods) * problem.period_hours,
            **({"overflow": overflow_energy(own)} if problem.network else {}),
            "first_violation": next(map(str, own.violations), None),
        }
        for weight, own in zip(problem.weights.tolist(), schedules, strict=True)
    ]
    is_feasible = all(own["feasible"] for own in scenarios)
    return {
        "expected_cost": sum(own["weight"] * own["cost"] for own in scenarios) if is_feasible else None,
        "feasible": is_feasible,
        "scenarios": scenarios,
    }


def plan_text(summary: dict[str, Any]) -> str:
    scenarios = summary["scenarios"]
    of_grid = ["Overflow MWh"] * ("overflow" in scenarios[0])
    rows = [
        [str(index), f"{own['weight']:.4g}", money(own["cost"]), f"{own['unserved_energy']:,.2f}"]
        + [f"{own['overflow']:,.2f}" for _ in of_grid]
        + ["yes" if own["feasible"] else "NO"]
        for index, own in enumerate(scenarios)
    ]
    lines = [table(["Scenario", "Weight", "Cost", "Unserved MWh", *of_grid, "Feasible"], rows), ""]
    if summary["feasible"]:
        lines.append(
            f"Expected cost {money(summary['expected_cost'])}, with one commitment for all scenarios"
        )
    if summary.get("expected_lower_bound") is not None:
        gap = "" if summary["gap"] is None else f", gap {summary['gap']:.4%}"
        lines.append(f"Lower bound {money(summary['expected_lower_bound'])}{gap}")
    broken = {index: own["first_violation"] for index, own in enumerate(scenarios) if not own["feasible"]}
    lines.append(f"INFEASIBLE in {len(broken):,} scenario(s)" if broken else "Feasible in every scenario.")
    return "\n".join([*lines, *(f"  scenario {index}, {why}" for index, why in broken.items())])
