"""A schedule's prices, from a solver's array or from a stored schedule."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model.errors import InputError
from ..model.problem import Problem
from ..model.values import Array, series


def price_fields(problem: Problem, prices: Array | None) -> dict[str, Any]:
    """A schedule's arguments, from all of its prices [T,1+buses+lines+limits]; NaN stands for none."""
    if prices is None or not np.isfinite(prices).all():
        return {}
    of_grid, of_limits = np.split(prices, [problem._price_count - len(problem.limits)], 1)
    found = {"prices": of_grid[:, 0]}
    if problem.network:
        found["bus_prices"], found["line_prices"] = np.split(of_grid[:, 1:], [len(problem.network.buses)], 1)
    if problem.limits:
        found["limit_prices"] = of_limits
    return found


def stored_prices(problem: Problem, document: Mapping[str, Any]) -> dict[str, Any]:
    """A schedule's arguments from its JSON. Prices of other buses, lines or limits are left out."""
    found = {"limit_prices": _limit_prices(problem, document.get("shadow_prices"))}
    if isinstance(document.get("prices"), list):
        found["prices"] = series(document["prices"], "prices")[0]
    if (network := problem.network) is None:
        return found
    for key, names in (("bus_prices", list(network.buses)), ("line_prices", [x.name for x in network.lines])):
        if isinstance(given := document.get(key), Mapping) and given.keys() == set(names):
            table = series([given[name] for name in names], key) if names else np.zeros((0, problem.periods))
            if table.shape != (len(names), problem.periods):
                raise InputError(
                    f"{key} has {table.shape[1]} values each; give one per period, {problem.periods}"
                )
            found[key] = table.T
    return found


def _limit_prices(problem: Problem, given: Any) -> Array | None:
    """[T,limits] from each limit's prices by block."""
    names = {limit.name for limit in problem.limits}
    if not names or not isinstance(given, Mapping) or given.keys() != names:
        return None
    columns = []
    for limit in problem.limits:
        blocks = limit._blocks(problem.periods, problem.period_hours)
        by_block = series(given[limit.name], f"shadow_prices of limit {limit.name}")
        if by_block.shape != (1, blocks[-1] + 1):  # they are of a limit with the same name and other blocks
            return None
        columns.append(by_block[0, blocks])
    return np.column_stack(columns)
