"""A fleet's own units of power and money, in which every constant of the search is stated."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from .cost import fuel_cost, marginal_cost
from .fleet import Fleet
from .rows import SYSTEM_ROWS, Rows
from .tree import to_device

# A backstop is this many times the next unit in size, or dearer than the median unit.
OUTSIZED = 10
OVERPRICED = 4
# For a MW by which a dispatch misses a hard row, in units of the fleet's price.
PENALTY = 1e4
ROUGH_PENALTY = 50.0


class Scale(NamedTuple):
    power: float  # MW: the mean unit
    largest: float  # MW: the largest unit that is no backstop
    price: Tensor  # [S,1,1] per MW and period: the full-load cost of the median MW
    barrier: Tensor  # [S,1,1] in units of `money`: more than breaking a rule once can save

    @property
    def money(self) -> Tensor:
        return self.power * self.price


def scale_of(fleet: Fleet, rows: Rows) -> Scale:
    """One huge or very dear unit, such as a shedding generator, moves neither power nor price."""
    device = fleet.rating.device
    fleet, rows = to_device((fleet, rows), "cpu")
    periods = rows.need.shape[1]
    if not len(fleet.rating):
        power = float(rows.need[..., :SYSTEM_ROWS].abs().amax()) or 1.0
        price = torch.ones(len(rows.need), 1, 1, dtype=torch.float64, device=device)
        return Scale(power, power, price, 10 * price)
    largest = _largest_ordinary(fleet.rating.numpy())
    ordinary = fleet.rating <= largest
    power = float(fleet.rating[ordinary].mean()) or 1.0

    switching = fleet.switching.tier_cost.amax(0) + fleet.switching.shutdown_cost
    size = fleet.rating.clamp(min=1e-9)
    running = (fuel_cost(fleet.convex, fleet.rating) / size).abs()
    typical = (running.amin(1) + running.amax(1)) / 2 + switching / size / max(periods, 24)
    paid = (typical > 0) & (fleet.rating > 0) & ordinary
    by_size = _median(typical, paid * fleet.rating)
    price = torch.minimum(by_size, OVERPRICED * _median(typical, paid.double()))
    price = torch.where(paid.any(-1), price, 1.0)[:, None, None]

    # Mending a rule may keep a unit on for its minimum up time, or off while others stand in.
    useful = torch.minimum(fleet.p_max, fleet.p_min + largest)
    running = torch.maximum(*(fuel_cost(fleet.convex, p).abs() for p in (fleet.p_min, useful)))
    dearest = switching + running * fleet.switching.min_up.clamp(1, periods)
    stand_in = _dearest_stand_in(rows)
    resting = fleet.rating.clamp(max=largest) * fleet.switching.min_down.clamp(1, periods)
    dearest = dearest + stand_in * resting
    barrier = (2 * dearest.amax((1, 2), keepdim=True) / (power * price)).clamp(min=10)
    return Scale(power, largest or 1.0, price.to(device), barrier.to(device))


def highest_price(prices: Tensor) -> Tensor:
    """[S,1,1] of prices [S,T,...] that are finite, in size."""
    return pad(prices.abs().nan_to_num(posinf=0), (0, 1)).amax((1, 2), keepdim=True)


def _largest_ordinary(rating: np.ndarray) -> float:
    sizes = np.sort(rating)
    below = sizes.cumsum()
    for last in range((len(sizes) - 1) // 2, len(sizes) - 1):
        if sizes[last] > 0 and sizes[last + 1] > max(OUTSIZED * sizes[last], below[last] / 2):
            return float(sizes[last])
    return float(sizes[-1])


def _median(values: Tensor, weights: Tensor) -> Tensor:
    return weighted_quantiles(values, weights, values.new_full((1,), 0.5))[..., 0]


def weighted_quantiles(values: Tensor, weights: Tensor, shares: Tensor) -> Tensor:
    """Of values and weights [...,M], the values at shares [Q] of the weight: [...,Q]."""
    values, order = values.sort(dim=-1, stable=True)
    stacked = weights.gather(-1, order).cumsum(-1)
    wanted = (shares * stacked[..., -1:]).clamp(min=1e-300)
    return values.gather(-1, torch.searchsorted(stacked, wanted).clamp(max=values.shape[-1] - 1))


def _dearest_stand_in(rows: Rows) -> Tensor:
    """[S,1,1] the highest price of an injection, or of a miss that is allowed."""
    dearest = torch.maximum(highest_price(rows.price), highest_price(rows.injections.price))
    return dearest if rows.grid is None else torch.maximum(dearest, highest_price(rows.grid.overflow_price))


def penalty_of(fleet: Fleet, rows: Rows, price: Tensor, *, rough: bool = False) -> Tensor:
    """[S,1,1] what a dispatch pays for each MW by which it misses a hard row, given the scale's price.

    A `rough` one only ranks commitments. It converges sooner, and a near miss stays a useful step.
    """
    dearest = torch.maximum(highest_price(marginal_cost(fleet.convex, fleet.p_max)), _dearest_stand_in(rows))
    dearest = (dearest / price).clamp(max=1e9)
    if not rough:
        return (PENALTY + 10 * dearest) * price
    is_levered = rows.grid is not None or rows.has_limits  # relieving such a row by a MW may take moving many
    return ((10 if is_levered else 1) * ROUGH_PENALTY + 2 * dearest) * price
