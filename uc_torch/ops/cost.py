"""What output and switching cost, and the output that a price calls for."""

import torch
from torch import Tensor

from .fleet import Curves, Fleet


def fuel_cost(curves: Curves, power: Tensor) -> Tensor:
    """Cost of each unit at power [...,N], were it on."""
    cost = curves.constant + power * (curves.linear + curves.quadratic * power)
    for start, width, slope in zip(curves.start, curves.width, curves.slope, strict=True):
        cost = cost + slope * torch.minimum((power - start).clamp(min=0), width)
    return cost


def start_cost(fleet: Fleet, rest: Tensor) -> Tensor:
    """Cost of a start after rest [...,N] periods off."""
    cost = fleet.tier_cost[0].expand(rest.shape)
    for lag, price in zip(fleet.tier_lag[1:], fleet.tier_cost[1:], strict=True):
        cost = torch.where(rest >= lag, price, cost)
    return cost


def switching_cost(fleet: Fleet, on: Tensor, was_on: Tensor, age: Tensor) -> Tensor:
    """Start-up and shut-down cost of each entry of on [...,T,N], given the states and ages before it."""
    return torch.where(on == was_on, 0.0, torch.where(on, start_cost(fleet, age), fleet.shutdown_cost))


def best_output(fleet: Fleet, price: Tensor, generous: Tensor | None = None) -> Tensor:
    """The output [...,N] that earns most at price [...,N or 1].

    Where a range of outputs earns the same, this is its low end, or its high end if `generous`.
    """
    curves = fleet.convex

    def pays(slope: Tensor) -> Tensor:
        return price > slope if generous is None else (price > slope) | (generous & (price == slope))

    curved = curves.quadratic > 0
    smooth = (price - curves.linear) / torch.where(curved, 2 * curves.quadratic, 1.0)
    straight = torch.where(pays(curves.linear), fleet.p_max, fleet.p_min)
    power = torch.where(curved, smooth, straight)
    if len(curves.width):
        stepped = fleet.p_min
        for width, slope in zip(curves.width, curves.slope, strict=True):
            stepped = stepped + width * pays(slope)
        power = torch.where(curves.width[0] > 0, stepped, power)
    return power.clamp(fleet.p_min, fleet.p_max)
