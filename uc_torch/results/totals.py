"""A long schedule, summed by month or by day."""

import calendar
from itertools import count, pairwise
from typing import Any

import numpy as np

from ..model.problem import Problem
from ..model.values import Array
from .checked import CheckedSchedule


def days_in(problem: Problem) -> float:
    return problem.periods * problem.period_hours / 24


def _spans(problem: Problem, days: list[int]) -> list[slice]:
    """A period belongs to the span in which it begins."""
    edges = np.ceil(24 * np.cumsum([0, *days]) / problem.period_hours - 1e-9).astype(int)
    edges = edges.clip(max=problem.periods).tolist()
    return [slice(*ends) for ends in pairwise(edges)]


def days_of(problem: Problem) -> list[slice]:
    return _spans(problem, [1] * int(np.ceil(days_in(problem))))


def months_of(problem: Problem) -> list[slice]:
    """Counted from 1 January. One of just 366 days is a leap year."""
    year = 2000 if days_in(problem) == 366 else 2001
    days: list[int] = []
    for month in count():
        if sum(days) >= days_in(problem):
            break
        days.append(calendar.monthrange(year, month % 12 + 1)[1])
    return _spans(problem, days)


def curtailed(schedule: CheckedSchedule) -> Array:
    """[T] MW. A priced resource with a steady maximum is an import or a backstop, and is left out."""
    unused = np.zeros(schedule.problem.periods)
    for renewable, power in zip(schedule.problem.renewables, schedule.renewable_power.values(), strict=True):
        if renewable.price is None or np.ptp(renewable.maximum) > 0:
            unused += renewable.maximum[0].clip(0) - np.clip(power, 0, None)
    unused[schedule.solved_periods :] = 0
    return unused


def totals(schedule: CheckedSchedule, spans: list[slice], key: str) -> list[dict[str, Any]]:
    """A row for each span, numbered under `key`. Energy is in MWh, and only solved periods count."""
    problem = schedule.problem
    periods = schedule.periods
    on = np.vstack([np.array([unit.initially_on for unit in problem.units], bool), schedule.commitment])
    is_solved = np.arange(problem.periods) < schedule.solved_periods
    megawatts = {
        "demand": problem.demand[0],
        "thermal": np.array([period.output for period in periods]),
        "renewable": np.array([period.renewable for period in periods]),
        "curtailed": curtailed(schedule),
        "charged": schedule.storage[..., 0].sum(1),
        "discharged": schedule.storage[..., 1].sum(1),
        "shed": np.array([period.unserved for period in periods]),
    }
    megawatts = {what: mw * is_solved for what, mw in megawatts.items()}
    cost = np.array([period.cost for period in periods])
    starts = (on[1:] & ~on[:-1]).sum(1) * is_solved
    return [
        {
            key: number,
            "first_period": span.start + 1,
            "solved_periods": max(min(span.stop, schedule.solved_periods) - span.start, 0),
            "cost": float(cost[span].sum()),
            "starts": int(starts[span].sum()),
            **{what: float(mw[span].sum() * problem.period_hours) for what, mw in megawatts.items()},
        }
        for number, span in enumerate(spans, 1)
        if span.start < span.stop
    ]
