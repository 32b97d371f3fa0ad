"""The exact dispatch of a commitment under ramp limits: a linear programme."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...model.reach import Mask
from ...model.values import Array
from ...ops.dispatch import dispatch
from ..batch import Batch
from .algebra import add_rows
from .formulation import Formulation, Scenario, scenarios_of
from .highs import run

QUADRATIC_ERROR = 1e-10  # of the cost: tangents are added until quadratic terms are this exact
MOST_REFINEMENTS = 40


class Dispatch(NamedTuple):
    power: Array  # [T,N]
    energy_price: Array  # [T]; NaN where the model has no duals
    lacking: Array  # [T] MW of demand and reserve
    shed: Array  # [T] MW of demand, where that is priced rather than forbidden
    surplus: Array  # [T] MW


def dispatch_one(scenario: Scenario, on: Mask) -> Dispatch | None:
    """The cheapest outputs, or the least violating; None if some unit cannot follow its own ramps."""
    formulation = Formulation(scenario, on, on, elastic=True)
    highs = formulation.model.for_highs()
    for left in reversed(range(MOST_REFINEMENTS)):
        if (found := run(highs, mip_rel_gap=1e-9, mip_feasibility_tolerance=1e-9)) is None:
            return None
        solution = found
        tangents = formulation.missing_tangents(solution, QUADRATIC_ERROR * abs(highs.getObjectiveValue()))
        if tangents is None or not left:
            break
        add_rows(highs, tangents)
    duals = highs.getSolution()
    row_dual = np.append(duals.row_dual, 0.0) * (scenario.price if duals.dual_valid else np.nan)
    f = formulation

    shed = f.short.value(solution) * np.isfinite(scenario.fleet.shedding_cost)
    lacking = f.thin.value(solution) + f.short.value(solution) - shed
    return Dispatch(
        f.schedule(solution)[1],
        row_dual[f.balance_rows],
        lacking,
        shed,
        f.surplus.value(solution) * (not scenario.fleet.allow_surplus),
    )


def dispatch_with_ramps(batch: Batch, on: Tensor) -> Tensor:
    """Outputs for on [S,...,T,N], one programme each. Where none exists, those without ramps."""
    power = dispatch(batch.fleet, batch.load, on)[0].cpu().contiguous()
    plane = on.shape[-2:]
    for scenario, plans, outputs in zip(scenarios_of(batch), on.cpu(), power, strict=True):
        for plan, output in zip(plans.reshape(-1, *plane), outputs.view(-1, *plane), strict=True):
            if (found := dispatch_one(scenario, plan.numpy())) is not None:
                output.copy_(torch.from_numpy(found.power))
    return power.to(on.device)
