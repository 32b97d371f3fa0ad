"""The part of the batched check that concerns a network."""

from typing import NamedTuple, cast

import torch
from torch import Tensor

from ...compiled.grid import Grid
from ...compiled.reduce import total
from ...compiled.rows import Rows
from ...compiled.tree import lined_up, some_periods, some_scenarios
from ...model.tolerances import MW_TOLERANCE
from .definition import Evaluation

FLOWS_AT_ONCE = 2**22


class EvaluationOnGrid(NamedTuple):
    """An `Evaluation`, with what a network adds."""

    cost: Tensor
    feasible: Tensor
    violation: Tensor
    power: Tensor
    unserved: Tensor
    reserve_short: Tensor
    plan: Tensor  # [...,T,K,4], where K may be zero
    injections: Tensor  # [...,T,I] of the renewables, the links, and any shedding at each bus
    overflow: Tensor  # [...,T] MW over the lines' limits, whether that is priced or forbidden
    overloaded: Tensor  # [...,T] the part that is forbidden, with what islands lack or have to spare

    @property
    def storage(self) -> Tensor | None:
        return self.plan if self.plan.shape[-2] else None


def outputs_of(rows: Rows, power: Tensor, plan: Tensor | None, used: Tensor) -> Tensor:
    """[S,...,T,C], where the injectors give `used` above their lowest."""
    stores = lined_up(rows.stores, power.ndim - 3)
    supply = [] if stores is None or plan is None else [stores.each_supply(plan)]
    return torch.cat([power, *supply, used], -1)


def overflows(grid: Grid, excess: Tensor) -> Tensor:
    """[S,T,3] from excess [S,T,L]: its cost, its MW on the lines, and the MW that break a rule."""
    over = excess.clamp(min=0)
    is_hard = grid.overflow_price.isinf()
    noticed = torch.where(over <= MW_TOLERANCE, 0.0, over)
    parts = (
        over * grid.overflow_price.masked_fill(is_hard, 0),
        noticed * (grid.shifts.line >= 0),
        noticed * is_hard,
    )
    return torch.stack([total(part) for part in parts], -1)


def overflows_of(grid: Grid, output: Tensor) -> Tensor:
    """`overflows` for output [S,...,T,C], under every outage."""
    jobs = output.reshape(-1, *output.shape[-2:])
    found = output.new_zeros(*jobs.shape[:2], 3)
    at_once = max(1, FLOWS_AT_ONCE // max(grid.base_flow.shape[-1], 1))
    owner = torch.arange(len(jobs)) // (len(jobs) // len(output))
    for some in torch.arange(len(jobs)).split(max(1, at_once // jobs.shape[1])):
        for first in range(0, jobs.shape[1], at_once):
            periods = slice(first, first + at_once)
            own = some_scenarios(some_periods(grid, periods), owner[some].tolist())
            found[some, periods] = overflows(own, own.screened(own.flows(jobs[some, periods]))[0])
    return found.reshape(*output.shape[:-1], 3)


def with_grid(grid: Grid, found: Evaluation, injections: Tensor, overflow: Tensor) -> Evaluation:
    """Add what injections [S,...,T,I] cost and break, and the lines' `overflows`."""
    injectors = lined_up(grid.injectors, injections.ndim - 3)
    used = injections - injectors.lowest
    outside = torch.maximum(-used, used - injectors.full_room)
    cost, over, overloaded = overflow.unbind(-1)
    violation = found.violation + total(
        overloaded + total(torch.where(outside <= MW_TOLERANCE, 0.0, outside))
    )
    shed = total(used * injectors.is_shedding)
    checked = EvaluationOnGrid(
        cost=found.cost + total(cost + total(used * injectors.price)),
        feasible=violation == 0,
        violation=violation,
        power=found.power,
        unserved=found.unserved + torch.where(shed <= MW_TOLERANCE, 0.0, shed),
        reserve_short=found.reserve_short,
        plan=used.new_zeros(*used.shape[:-1], 0, 4) if found.storage is None else found.storage,
        injections=injections,
        overflow=over,
        overloaded=overloaded,
    )
    return cast(Evaluation, checked)
