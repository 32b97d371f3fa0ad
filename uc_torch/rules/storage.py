"""Stores as flows and levels, with the levels that each can reach."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..compiled.stores import Stores
from ..compiled.tree import compact, from_array
from ..model.problem import Problem
from ..model.values import Array


class _Dynamics(NamedTuple):
    """E[t] lies between keep · E[t−1] + least and keep · E[t−1] + most. Each [S,T,K]."""

    keep: Array
    least: Array
    most: Array


def stores_of(problem: Problem) -> Stores | None:
    if not problem.storage:
        return None
    given = [store._over(problem.periods) for store in problem.storage]
    scenarios = max(len(values) for own in given for values in own.values())
    plane = (scenarios, problem.periods)

    def table(key: str, default: float = 0.0) -> Array:
        return np.stack([np.broadcast_to(own.get(key, default), plane) for own in given], -1)

    hours = problem.period_hours
    inflow = table("inflow")
    room = np.stack([table("charge_max"), table("discharge_max"), inflow.clip(0)], -1)
    shares = (table("charge_efficiency"), -1 / table("discharge_efficiency"), -np.ones_like(inflow))
    gain = hours * np.stack(shares, -1)
    low = table("energy_min")
    high = table("energy_max")
    holding_cost = table("holding_cost")
    low[:, -1] = np.maximum(low, table("final_min", -np.inf))[:, -1]
    high[:, -1] = np.minimum(high, table("final_max", np.inf))[:, -1]
    holding_cost[:, -1] -= table("final_value")[:, -1]

    cyclic = np.array([store.cyclic for store in problem.storage])
    initial = np.stack([np.broadcast_to(s._starts_with(), (scenarios, 1)) for s in problem.storage], -1)
    dynamics = _dynamics(1 - table("standing_loss"), hours * inflow, room * gain)
    first = (initial[:, 0], initial[:, 0])
    ends = (low.copy(), high.copy())
    unclosed = np.zeros_like(initial[:, 0])
    if cyclic.any():
        *closing, unclosed = _closing_levels(dynamics, low, high)
        first = (np.where(cyclic, closing[0], first[0]), np.where(cyclic, closing[1], first[1]))
        for end, level in zip(ends, closing, strict=True):
            end[:, -1] = np.where(cyclic, level, end[:, -1])
    floor, top = _reachable(dynamics, *first, *ends)
    return Stores(
        room=compact(room),
        gain=compact(gain),
        cost=compact(np.stack([table(f"{flow}_cost") for flow in ("charge", "discharge", "spill")], -1)),
        keep=compact(dynamics.keep),
        inflow=compact(hours * inflow),
        holding_cost=compact(holding_cost),
        low=compact(low),
        high=compact(high),
        floor=from_array(floor),
        top=from_array(top),
        initial=compact(initial * ~cyclic),
        unclosed=compact((unclosed * cyclic)[:, None]),
        cyclic=from_array(cyclic),
        has_cycles=bool(cyclic.any()),
    )


def reopened(
    stores: Stores, periods: int, initial: Tensor, least: Tensor, most: Tensor, value: Tensor | None = None
) -> Stores:
    """With no cycles. They begin at `initial`, and end between `least` and `most`, each MWh earning `value`.

    All four are [S,1,K].
    """
    is_last = torch.arange(periods)[:, None] == periods - 1
    low = torch.where(is_last, least, stores.low)
    high = torch.where(is_last, most, stores.high)
    tables = (stores.keep, stores.inflow, low, high, initial, stores.room[..., 0], stores.gain[..., 0])
    keep, inflow, lows, highs, first, *_ = (table.numpy() for table in torch.broadcast_tensors(*tables))
    dynamics = _dynamics(keep, inflow, (stores.room * stores.gain).numpy())
    floor, top = _reachable(dynamics, first[:, 0], first[:, 0], lows, highs)
    return stores._replace(
        holding_cost=stores.holding_cost - (0.0 if value is None else is_last * value),
        low=low,
        high=high,
        floor=from_array(floor),
        top=from_array(top),
        initial=initial,
        unclosed=torch.zeros_like(stores.unclosed),
        cyclic=torch.zeros_like(stores.cyclic),
        has_cycles=False,
    )


def _dynamics(keep: Array, inflow: Array, gained: Array) -> _Dynamics:
    """`gained` [S,T,K,3] is the MWh of each flow in full."""
    return _Dynamics(keep, inflow + gained.clip(max=0).sum(-1), inflow + gained.clip(0).sum(-1))


def _reachable(
    dynamics: _Dynamics, lowest: Array, highest: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """Carry the limits [S,T,K] forward from the initial ones [S,K], and then back."""
    keep, least, most = dynamics
    floor = np.empty_like(low)
    top = np.empty_like(low)
    for t in range(low.shape[1]):
        reach = (keep[:, t] * lowest + least[:, t], keep[:, t] * highest + most[:, t])
        floor[:, t] = lowest = np.minimum(np.maximum(low[:, t], reach[0]), reach[1])
        top[:, t] = highest = np.minimum(np.maximum(high[:, t], lowest), reach[1])
    for t in reversed(range(1, low.shape[1])):
        least_before, most_before = _before(dynamics, t, floor[:, t], top[:, t])
        floor[:, t - 1] = np.minimum(np.maximum(floor[:, t - 1], least_before), top[:, t - 1])
        top[:, t - 1] = np.maximum(np.minimum(top[:, t - 1], most_before), floor[:, t - 1])
    return floor, top


def _before(dynamics: _Dynamics, t: int, floor: Array, top: Array) -> tuple[Array, Array]:
    """The levels [S,K] from which period t can end between floor and top, with room for rounding.

    Dividing by `keep` would otherwise blow the rounding up, period after period.
    """
    keep, least, most = (values[:, t] for values in dynamics)
    rounding = 1e-14 * (abs(floor) + abs(top) + abs(least) + abs(most))
    return (floor - most - rounding) / keep, (top - least + rounding) / keep


def _closing_levels(dynamics: _Dynamics, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """[S,K] the least and most energy to which a store can come back, and by how much it fails to."""
    floor, top = _reachable(dynamics, low[:, -1], high[:, -1], low, high)
    least_first, most_first = _before(dynamics, 0, floor[:, 0], top[:, 0])
    lowest = np.maximum(floor[:, -1], least_first)
    highest = np.minimum(top[:, -1], most_first)

    # Over the whole cycle, what is lost of the initial energy must be made up by the flows.
    kept = np.cumprod(dynamics.keep[:, ::-1], 1)[:, ::-1]
    lost = 1 - kept[:, 0]
    lasting = np.concatenate([kept[:, 1:], np.ones_like(kept[:, :1])], 1)
    least, most = ((lasting * flow).sum(1) for flow in (dynamics.least, dynamics.most))
    unclosed = np.max([lowest - highest, lost * lowest - most, least - lost * highest], 0).clip(0)
    is_lossy = lost > 1e-9
    highest = np.maximum(highest, lowest)
    sustained = [
        np.divide(flow, lost, out=end.copy(), where=is_lossy).clip(lowest, highest)
        for flow, end in ((least, lowest), (most, highest))
    ]
    return sustained[0], sustained[1], unclosed
