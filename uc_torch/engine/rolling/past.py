"""The state that a window leaves to the next."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...compiled.fleet import Fleet
from ...compiled.reduce import total
from ...compiled.rows import RESERVE, SYSTEM_ROWS, Rows
from ...compiled.spells import state_before
from ...compiled.stores import ENERGY
from ...compiled.tree import some_periods
from ...kernels.check.definition import ramp_limits


class Past(NamedTuple):
    """Of P runs, in the last period that stands. [P,1,N] unless stated."""

    on: Tensor
    age: Tensor  # periods in that state
    lift: Tensor  # MW above Pmin
    owes_reserve: Tensor  # a stop now would take away reserve that was needed then
    energy: Tensor  # [P,1,K]


def past_after(fleet: Fleet, rows: Rows, kept: int, on: Tensor, power: Tensor, plan: Tensor | None) -> Past:
    """After the first `kept` periods of a window's on and power [P,T,N], and its stores' plan."""
    last = slice(kept - 1, kept)
    was_on, age = (values[:, last] for values in state_before(fleet.switching, on))
    running = on & ~fleet.out
    lift = torch.where(running, power - fleet.p_min, 0.0)
    owes_reserve = torch.zeros_like(was_on)
    if fleet.ramps is not None:
        ceiling = ramp_limits(fleet, fleet.ramps, running, lift)[1]
        held = (ceiling - lift).clamp(min=0) * running
        lost = held - (torch.minimum(ceiling, fleet.ramps.stop_ceiling) - lift).clamp(min=0) * running
        owes_reserve = _needed(some_periods(rows, last), held[:, last], lost[:, last])
    return Past(
        on=on[:, last],
        age=torch.where(on[:, last] == was_on, age + 1, 1),
        lift=lift[:, last],
        owes_reserve=owes_reserve,
        energy=lift[:, last, :0] if plan is None else plan[:, last, :, ENERGY],
    )


def _needed(rows: Rows, held: Tensor, lost: Tensor) -> Tensor:
    """A shut-down limit caps the reserve of the period before a stop, too.

    So many units may lose theirs as the spare reserve allows, those that lose least first.
    """
    holds = rows.reserve[RESERVE]
    spare = (total(held * holds) - rows.need[..., RESERVE]).clamp(min=0).unsqueeze(-1)
    in_order, order = (lost * holds).sort(stable=True)
    beyond_spare = torch.zeros_like(lost, dtype=torch.bool).scatter(-1, order, in_order.cumsum(-1) > spare)
    asks_reserve = (rows.need[..., RESERVE] > 0).unsqueeze(-1)
    in_own_row = (rows.reserve[SYSTEM_ROWS:] > 0).any(0)
    return (lost > 1e-7) & ((beyond_spare & asks_reserve & (holds > 0)) | in_own_row)
