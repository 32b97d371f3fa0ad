"""Spells on and off: their ages, and forcing them to last their minimum times."""

import torch
from torch import Tensor

from .fleet import Fleet


def shifted(values: Tensor, first: Tensor) -> Tensor:
    """values [...,T,N] one period later, with first [...,N] in period 0."""
    return torch.cat([first.unsqueeze(-2).expand_as(values[..., :1, :]), values[..., :-1, :]], -2)


def state_before(on: Tensor, initially_on: Tensor, initial_periods: Tensor) -> tuple[Tensor, Tensor]:
    """For each entry of on [...,T,N], the state one period before, and how long it had lasted."""
    was_on = shifted(on, initially_on)
    period = torch.arange(on.shape[-2], device=on.device)[:, None]
    last_switch = torch.where(on != was_on, period, -initial_periods.unsqueeze(-2)).cummax(-2).values
    return was_on, period - shifted(last_switch, -initial_periods)


def force_minimum_times(fleet: Fleet, on: Tensor, initially_on: Tensor, initial_periods: Tensor) -> Tensor:
    """Walk on [...,T,N] forward; a unit keeps its state until its minimum time is served."""
    state, age, forced = initially_on, initial_periods, []
    for wanted in on.unbind(-2):
        now = torch.where(age < torch.where(state, fleet.min_up, fleet.min_down), state, wanted)
        state, age = now, torch.where(now == state, age + 1, 1)
        forced.append(now)
    return torch.stack(forced, -2)
