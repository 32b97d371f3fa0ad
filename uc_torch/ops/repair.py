"""The paper's demand repair, without a loop over units."""

import torch
from torch import Tensor

from .random import fold, uniform
from .reduce import known_false, running_total, total


def repair_demand(
    power: Tensor, on: Tensor, p_max: Tensor, demand: Tensor, keys: Tensor, laps: int
) -> tuple[Tensor, Tensor]:
    """Raise power and on [S,R,P,T,N] towards demand [S,1,1,T], visiting units 1, 2, …, 0 in a ring.

    Within a lap no unit's increment depends on another's, so the sum of the increments before a
    unit tells whether the hour is still short when its turn comes.
    """
    comes_last = torch.arange(power.shape[-1], device=power.device) == 0
    for lap in range(laps):
        short = demand - total(power * on)
        if known_false(short > 0):
            break
        gain = torch.where(on, uniform(fold(keys, lap), power.shape[2:]) * (p_max - power), power)
        through = running_total(gain)
        before = torch.where(comes_last, through[..., -1:], through - gain) - gain[..., :1]
        visited = before < short.unsqueeze(-1)
        power = torch.where(visited & on, power + gain, power)
        on = on | visited
    return power, on
