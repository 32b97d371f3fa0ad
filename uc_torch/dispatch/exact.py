"""A compiled problem, and the exact dispatch of any batch of its commitments."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..tensors.fleet import Fleet
from ..tensors.rows import Rows
from . import merit


class System(NamedTuple):
    """All that a solver reads of S scenarios."""

    fleet: Fleet
    rows: Rows
    orders: merit.MeritOrders

    @property
    def needs_programme(self) -> bool:
        return not merit.is_exact(self.fleet, self.rows)


def system_of(fleet: Fleet, rows: Rows) -> System:
    return System(fleet, rows, merit.merit_orders(fleet, rows))


def dispatch(system: System, on: Tensor) -> Tensor:
    """The cheapest outputs for on [S,...,T,N], or else the least violating."""
    power = merit.dispatch(*system, on).power
    if not system.needs_programme or not on.shape[-1]:
        return power
    from ..lp.dispatch import dispatch_one
    from ..lp.scenario import scenarios_of

    power = power.cpu().contiguous()
    plane = on.shape[-2:]
    scenarios = scenarios_of(system.fleet, system.rows)
    for scenario, plans, outputs in zip(scenarios, on.cpu(), power, strict=True):
        for plan, output in zip(plans.reshape(-1, *plane), outputs.view(-1, *plane), strict=True):
            # Where a unit cannot follow its own ramps, the outputs without them show the violation.
            if (found := dispatch_one(scenario, plan.numpy())) is not None:
                output.copy_(torch.from_numpy(found.power))
    return power.to(on.device)
