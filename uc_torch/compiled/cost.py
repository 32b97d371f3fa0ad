"""What output and switching cost, and the output that a price calls for."""

import torch
from torch import Tensor

from .fleet import Curves, Switching


def fuel_cost(curves: Curves, power: Tensor) -> Tensor:
    """Cost of each unit at power [S,...,T,N], were it on."""
    cost = curves.constant + power * (curves.linear + curves.quadratic * power)
    for segment in range(curves.width.shape[1]):
        used = (power - curves.start[:, segment]).clamp(min=0)
        cost = cost + curves.slope[..., segment] * torch.minimum(used, curves.width[:, segment])
    if curves.export_limit is not None and curves.surcharge is not None:
        cost = cost + curves.surcharge * (power - curves.export_limit).clamp(min=0)
    return cost


def marginal_cost(curves: Curves, power: Tensor, offset: float = 0.0) -> Tensor:
    """The slope of each cost curve at power [S,...,T,N]; `offset` MW picks the side of a corner."""
    slope = curves.linear + 2 * curves.quadratic * power
    stepped = torch.zeros_like(slope)
    for segment in range(curves.width.shape[1]):
        reached = (power + offset >= curves.start[:, segment]) | (segment == 0)
        in_use = reached & (curves.width[:, segment] > 0)
        stepped = torch.where(in_use, curves.slope[..., segment], stepped)
    return slope + stepped


def start_cost(switching: Switching, rest: Tensor) -> Tensor:
    """Cost of a start after rest [...,N] periods off."""
    cost = switching.tier_cost[0].expand(rest.shape)
    for lag, price in zip(switching.tier_lag[1:], switching.tier_cost[1:], strict=True):
        cost = torch.where(rest >= lag, price, cost)
    return cost


def switching_cost(switching: Switching, on: Tensor, was_on: Tensor, age: Tensor) -> Tensor:
    """Start-up and shut-down cost of on [...,T,N], given the states and ages before it."""
    cost = torch.where(on, start_cost(switching, age), switching.shutdown_cost)
    return torch.where(on == was_on, 0.0, cost)


def pays(price: Tensor, cost: Tensor, generous: Tensor | None) -> Tensor:
    """Whether a MW at this cost is offered at this price. At equality it is, if `generous`."""
    return price > cost if generous is None else (price > cost) | (generous & (price == cost))


def best_output(
    convex: Curves, low: Tensor, high: Tensor, price: Tensor, generous: Tensor | None = None
) -> Tensor:
    """The output [S,...,T,N] between `low` and `high` that earns most at price [S,...,T,N or 1]."""
    if convex.export_limit is not None and convex.surcharge is not None:
        plain = convex._replace(export_limit=None, surcharge=None)
        less, more = (
            best_output(plain, low, high, own, generous) for own in (price - convex.surcharge, price)
        )
        return convex.export_limit.clamp(less, more)
    curved = convex.quadratic > 0
    smooth = (price - convex.linear) / torch.where(curved, 2 * convex.quadratic, 1.0)
    straight = torch.where(pays(price, convex.linear, generous), high, low)
    power = torch.where(curved, smooth, straight)
    if segments := convex.width.shape[1]:
        stepped = convex.start[:, 0]
        for segment in range(segments):
            offered = pays(price, convex.slope[..., segment], generous)
            stepped = stepped + convex.width[:, segment] * offered
        power = torch.where(convex.width[:, 0] > 0, stepped, power)
    return power.clamp(low, high)
