"""Each limit's sum in each block of periods, against its bounds."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..model.limit import Limit
from ..model.problem import Problem
from ..model.values import Array
from .accounts import Audit, LimitAccount, Violation


def audit_limits(
    result: Audit,
    problem: Problem,
    on: Sequence[Sequence[bool]],
    power: Sequence[Sequence[float]],
    storage: Sequence[Sequence[Sequence[float]]],
) -> None:
    """The renewables' outputs and the flows are read from `result`, so they are audited first."""
    bits = np.array(on, bool).reshape(-1, problem.periods)  # [N,T]
    before = np.column_stack([np.array([unit.initially_on for unit in problem.units], bool), bits[:, :-1]])
    is_on = dict(zip(problem.unit_names, bits, strict=True))
    starts = dict(zip(problem.unit_names, bits & ~before, strict=True))
    output = dict(zip(problem.unit_names, power, strict=True)) | result.renewable_power
    for store, plan in zip(problem.storage, storage, strict=True):
        output[store.name] = [discharge - charge for charge, discharge, *_ in plan]
    flow = {}
    if problem.network and result.loading:
        flow = dict(zip(problem.network.branch_names, result.loading.flow.T, strict=True))

    def weighted(weights: Mapping[str, float], values: Mapping[str, Sequence[float] | Array]) -> Array:
        terms = (weight * np.asarray(values[name], float) for name, weight in weights.items())
        return sum(terms, np.zeros(problem.periods))

    for limit in problem.limits:
        megawatts = weighted(limit.output, output) + weighted(limit.flow, flow)
        counts = weighted(limit.on, is_on) + weighted(limit.starts, starts)
        by_period = limit._hours(problem.period_hours) * megawatts + counts
        result.limits[limit.name] = _audit_blocks(result, problem, limit, by_period)


def _audit_blocks(result: Audit, problem: Problem, limit: Limit, by_period: Array) -> LimitAccount:
    """A block's violation or cost falls in its last period, when the sum is known."""
    blocks = limit._blocks(problem.periods, problem.period_hours)
    use = np.bincount(blocks, by_period).astype(float)
    periods = np.bincount(blocks)
    last = periods.cumsum() - 1
    given = {key: np.broadcast_to(values[0], use.shape) for key, values in limit._series().items()}
    at_least = given.get("at_least", np.full(use.shape, -math.inf))
    at_most = given.get("at_most", np.full(use.shape, math.inf))
    excess = np.maximum(at_least - use, use - at_most).clip(0)
    if limit.price is None:
        passed = use.clip(at_least, at_most)  # the bound, wherever there is an excess
        excess[excess <= limit._tolerance(passed)] = 0.0
    cost = given.get("price", 0.0) * excess
    account = LimitAccount(last - periods + 1, periods, use, at_least, at_most, excess, cost)

    for block in np.flatnonzero(excess).tolist():
        period = int(last[block])
        result.periods[period].shortfalls += float(cost[block])
        if limit.price is None:
            wording = _wording(account, block, result.period_name)
            miss = float(excess[block])
            result.violations.append(
                Violation("limit", limit.name, period + 1, miss, result.period_name, wording)
            )
    return account


def _wording(account: LimitAccount, block: int, period_name: str) -> str:
    first = account.first[block] + 1
    last = account.first[block] + account.periods[block]
    span = f" over {period_name}s {first} to {last}" if last > first else ""
    if account.use[block] > account.at_most[block]:
        bound = f"above the most allowed, {account.at_most[block]:,.10g}"
    else:
        bound = f"under the least allowed, {account.at_least[block]:,.10g}"
    return f"its sum{span} is {account.excess[block]:,.6g} {bound}"
