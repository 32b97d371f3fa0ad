"""What a schedule tells of its limits: their use, where they bind, and their shadow prices."""

from typing import Any

import numpy as np

from ..check.accounts import LimitAccount
from ..model.limit import Limit
from ..model.values import Array
from .checked import CheckedSchedule

NEAR = 10  # tolerances: a sum this close to a bound is at it, as a line within a thousandth of a MW is


def limit_columns(schedule: CheckedSchedule) -> dict[str, Array]:
    """A table with a row for each limit and block. NaN stands for no bound, or no shadow price."""
    prices = schedule.shadow_prices
    tables = [
        {
            "limit": np.full(len(account.use), name, object),
            "first_period": account.first + 1,
            "periods": account.periods,
            "use": account.use,
            "at_least": np.where(np.isinf(account.at_least), np.nan, account.at_least),
            "at_most": np.where(np.isinf(account.at_most), np.nan, account.at_most),
            "excess": account.excess,
            "cost": account.cost,
            "shadow_price": np.full(len(account.use), np.nan) if prices is None else prices[name],
        }
        for name, account in schedule._limits.items()
    ]
    return {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}


def limit_summaries(schedule: CheckedSchedule) -> list[dict[str, Any]]:
    """A record for each limit: first the broken ones, then those passed at a price, then those that bind."""
    prices = schedule.shadow_prices
    found = [
        _summary(limit, schedule._limits[limit.name], None if prices is None else prices[limit.name])
        for limit in schedule.problem.limits
    ]
    return sorted(
        found, key=lambda row: (not row["broken"], -round(row["cost"], 2), not row["binding_blocks"])
    )


def _summary(limit: Limit, account: LimitAccount, prices: Array | None) -> dict[str, Any]:
    """The tightest block is the one with the least room to a bound, or the most excess."""
    use = account.use
    nearer_bound = np.where(
        account.at_most - use <= use - account.at_least, account.at_most, account.at_least
    )
    room = np.minimum(account.at_most - use, use - account.at_least)  # NaN where it is not solved
    tightest = None if np.isnan(room).all() else np.nanargmin(room)
    return {
        "limit": limit.name,
        "blocks": len(use),
        "binding_blocks": int((room <= NEAR * limit._tolerance(use)).sum()),
        "tightest_use": None if tightest is None else float(use[tightest]),
        "its_bound": None if tightest is None else float(nearer_bound[tightest]),
        "top_shadow_price": None if prices is None else float(prices.max()),
        "excess": float(account.excess.sum()),
        "cost": float(account.cost.sum()),
        "broken": limit.price is None and bool(account.excess.any()),
    }


def passed_at_a_price(schedule: CheckedSchedule) -> list[str]:
    """The names of the priced limits whose bounds the schedule passes."""
    priced = (limit for limit in schedule.problem.limits if limit.price is not None)
    return [limit.name for limit in priced if _is_passed(limit, schedule._limits[limit.name])]


def _is_passed(limit: Limit, account: LimitAccount) -> bool:
    return bool((account.excess > NEAR * limit._tolerance(account.use)).any())


def limits_document(schedule: CheckedSchedule) -> dict[str, Any]:
    """The series of a schedule's JSON that tell of its limits, each by block."""
    if not schedule.problem.limits:
        return {}
    prices = schedule.shadow_prices
    return {
        "limit_use": {name: listed(use) for name, use in schedule.limit_use.items()},
        "shadow_prices": None if prices is None else {name: listed(own) for name, own in prices.items()},
    }


def listed(values: Array) -> list[Any]:
    """The values as a list with None for NaN, which JSON and workbooks lack."""
    return [None if value != value else value for value in values.tolist()]
