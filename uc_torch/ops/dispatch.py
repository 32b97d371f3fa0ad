"""Exact economic dispatch of a batch of commitments, for fleets without ramp limits."""

import math

import torch
from torch import Tensor

from .cost import best_output
from .fleet import Fleet, Load
from .reduce import total


def dispatch(fleet: Fleet, load: Load, on: Tensor) -> tuple[Tensor, Tensor]:
    """The cheapest outputs [S,...,T,N] for on [S,...,T,N], and their marginal cost [S,...,T].

    A commitment that cannot meet demand comes as close as it can. A problem that prices
    shedding sheds as much as its reserve needs.
    """
    return _fill(fleet, on, _thermal_output(fleet, load.lined_up(on.ndim - 1), on))


def _thermal_output(fleet: Fleet, load: Load, on: Tensor) -> Tensor:
    """The cheapest total [...,T], given free renewables, shedding and the reserve."""

    def supply(price: float) -> Tensor:
        return total(best_output(fleet, fleet.p_min.new_full((1,), price)) * on)

    sheds = math.isfinite(fleet.shedding_cost)
    needed = torch.minimum(load.least, supply(fleet.shedding_cost)) if sheds else load.least
    limit = total(fleet.p_max * on) - load.reserve
    if fleet.allow_surplus:  # surplus counts as reserve, so there the limit falls away
        limit = torch.where(limit >= load.most - 1e-9, torch.inf, limit)
    else:
        limit = torch.minimum(limit, load.most)
    output = torch.minimum(torch.maximum(needed, supply(0.0)), limit)  # falling costs pay for more
    return output if sheds else torch.maximum(output, load.least)


def _fill(fleet: Fleet, on: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
    """Share a total [...,T] among the running units at equal marginal cost.

    Visit each breakpoint twice, before and after the flat segments at that price fill up. Between
    neighbouring stops every output is linear, so bisection and one interpolation are exact.
    """
    stops = 2 * len(fleet.breakpoints)

    def outputs(stop: Tensor) -> Tensor:
        stop = stop.unsqueeze(-1)
        return best_output(fleet, fleet.breakpoints[stop >> 1], (stop & 1) == 1) * on

    stop = torch.zeros(on.shape[:-1], dtype=torch.int64, device=on.device)
    for bit in reversed(range((stops - 2).bit_length())):
        further = (stop + (1 << bit)).clamp(max=stops - 2)
        stop = torch.where(total(outputs(further)) <= target, further, stop)
    low, high = outputs(stop), outputs(stop + 1)
    rise = total(high - low)
    share = ((target - total(low)) / torch.where(rise > 0, rise, 1.0)).clamp(0, 1)
    below, above = fleet.breakpoints[stop >> 1], fleet.breakpoints[(stop + 1) >> 1]
    return low + share.unsqueeze(-1) * (high - low), below + share * (above - below)
