"""A fleet's own units of power and money, in which every constant of the search is stated."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..ops.bound import full_load_cost
from ..ops.cost import fuel_cost
from ..ops.fleet import Fleet, to_device


class Scale(NamedTuple):
    power: float  # MW: the mean unit
    price: float  # per MW and period: the full-load cost of the median MW
    barrier: float  # in units of `money`: more than any one unit can save by breaking a rule once

    @property
    def money(self) -> float:
        return self.power * self.price


def scale_of(fleet: Fleet, periods: int) -> Scale:
    fleet = to_device(fleet, torch.device("cpu"))
    sizes, switching = fleet.p_max.numpy(), (fleet.tier_cost.amax(0) + fleet.shutdown_cost).numpy()
    power = float(sizes.mean()) or 1.0
    prices = full_load_cost(fleet).abs().numpy() + switching / np.maximum(sizes, 1e-9) / max(periods, 24)
    paid = (prices > 0) & (sizes > 0)
    price = float(weighted_quantiles(prices[paid], sizes[paid], np.array(0.5))) if paid.any() else 1.0
    running = torch.maximum(*(fuel_cost(fleet.convex, p).abs() for p in (fleet.p_min, fleet.p_max)))
    dearest = switching + (running * fleet.min_up.clamp(1, periods)).numpy()
    return Scale(power, price, max(10.0, 2 * float(dearest.max()) / (power * price)))


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    order = values.argsort(kind="stable")
    stacked = weights[order].cumsum()
    return values[order][stacked.searchsorted(shares * stacked[-1]).clip(max=len(values) - 1)]


def price_ladder(fleet: Fleet) -> Tensor:
    """[M] rising prices with about the same MW between neighbours, over all that dispatch can reach."""
    on_host = to_device(fleet, torch.device("cpu"))
    curves, low, span = on_host.convex, on_host.p_min, on_host.p_max - on_host.p_min
    pieces = torch.linspace(0, 1, 17, dtype=torch.float64)[:, None]
    smooth = (curves.width.sum(0) == 0) * span / len(pieces)
    prices = torch.cat([curves.linear + 2 * curves.quadratic * (low + pieces * span), curves.slope]).numpy()
    widths = torch.cat([smooth.expand(len(pieces), -1), curves.width]).numpy()
    prices, widths = prices[widths > 0], widths[widths > 0]
    rungs = int(np.clip(8 * len(low), 128, 1024))
    ladder = np.unique(prices)
    if len(ladder) > rungs:
        ladder = np.append(weighted_quantiles(prices, widths, np.linspace(0, 1, rungs)), ladder[-1])
    ladder = np.append(ladder, 0.0).clip(0 if fleet.allow_surplus else -np.inf, fleet.shedding_cost)
    return torch.from_numpy(np.unique(ladder)).to(fleet.p_min.device)
