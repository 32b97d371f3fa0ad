"""The paper's demand repair, without a loop over units."""

import torch
from torch import Tensor

from ...compiled.random import uniform
from ...compiled.reduce import running_total, total


def repair_lap(
    power: Tensor, on: Tensor, p_max: Tensor, demand: Tensor, keys: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Raise power and on [S,R,P,T,N] towards demand [S,1,1,T], visiting units 1, 2, …, 0 once.

    No unit's increment depends on another's, so the sum of the increments before a unit tells
    whether the hour is still short when its turn comes. Also returns which hours were short.
    """
    short = demand - total(power * on)
    gain = torch.where(on, uniform(keys, power.shape[2:]) * (p_max - power), power)
    through = running_total(gain)
    comes_last = torch.arange(power.shape[-1], device=power.device) == 0
    before = torch.where(comes_last, through[..., -1:], through - gain) - gain[..., :1]
    visited = (before < short.unsqueeze(-1)) & (short > 0).unsqueeze(-1)
    return torch.where(visited & on, power + gain, power), on | visited, short > 0
