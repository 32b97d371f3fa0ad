"""Spells on and off: their ages, and forcing them to last their minimum times."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from .fleet import Switching


def delayed(values: Tensor, periods: int) -> Tensor:
    """values [...,T,N] moved later, or earlier if `periods` is negative, with zeros let in."""
    size = values.shape[-2]
    padded = pad(values, (0, 0, max(periods, 0), max(-periods, 0)))
    return padded[..., :size, :] if periods >= 0 else padded[..., -size:, :]


def shifted(values: Tensor, first: Tensor) -> Tensor:
    """values [...,T,N] one period later, with first [...,1,N] or [N] in period 0."""
    return torch.cat([first.expand_as(values[..., :1, :]), values[..., :-1, :]], -2)


def state_before(switching: Switching, on: Tensor) -> tuple[Tensor, Tensor]:
    """For each entry of on [S,...,T,N], the state one period before, and how long it had lasted."""
    was_on = shifted(on, switching.initially_on)
    period = torch.arange(on.shape[-2], device=on.device)[:, None]
    before_horizon = -switching.initial_periods
    last_switch = torch.where(on != was_on, period, before_horizon).cummax(-2).values
    return was_on, period - shifted(last_switch, before_horizon)


def force_minimum_times(switching: Switching, on: Tensor) -> Tensor:
    """Walk on [S,...,T,N] forward; a unit keeps its state until its minimum time is served."""
    state = switching.initially_on
    age = switching.initial_periods
    forced = []
    for wanted in on.split(1, -2):
        owes = age < torch.where(state, switching.min_up, switching.min_down)
        now = torch.where(owes, state, wanted)
        age = torch.where(now == state, age + 1, 1)
        state = now
        forced.append(now)
    return torch.cat(forced, -2)
