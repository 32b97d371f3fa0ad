"""What stored energy is worth beyond a window.

A rough dispatch of the whole horizon tells: the fleet becomes a few blocks of capacity at their
full-load cost, with no commitment. It gives each store a level to aim for, and a value of its energy.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ...compiled.cost import fuel_cost
from ...compiled.fleet import Fleet
from ...compiled.reduce import total
from ...compiled.stores import DISCHARGE, ENERGY
from ...compiled.tree import some_periods, some_scenarios
from ...model.curves import Quadratic
from ...model.problem import Problem
from ...model.renewable import Renewable
from ...model.unit import Unit
from ..backend.devices import CPU
from ..prepare import Prepared
from .horizon import Cut, Horizon

BLOCKS = 12
SHORTAGE = 100  # times the dearest block, where shedding has no price
# The rough prices are biased, so a store would drift from its aim. Being behind by what it can move in
# so many windows raises the value of its energy by the usual value.
FEEDBACK_WINDOWS = 4.0


class Outlook:
    def __init__(self, prepared: Prepared, horizon: Horizon, *, native: bool) -> None:
        self.horizon = horizon
        found = [_dispatched(prepared.part(s), horizon.some(s)[0], native) for s in prepared.parts()]
        self.level, self.value = (torch.cat(parts) for parts in zip(*found, strict=True))  # [S,T,K]
        self.usual_value = total(self.value.abs(), 1).unsqueeze(1) / horizon.periods

    def end_value(self, cut: Cut, owners: list[int], energy: Tensor | None) -> Tensor | None:
        """[P,1,K] of a MWh that is left after a window, which runs begin with energy [P,1,K]."""
        if cut.end == self.horizon.periods:
            return None
        stores = some_scenarios(some_periods(self.horizon.stores, slice(cut.first, cut.end + 1)), owners)
        assert stores is not None
        value = stores.keep[:, -1:] * self.value[owners, cut.end, None]
        if energy is None:
            return value
        moved = total((stores.room * stores.gain.abs()).expand(-1, cut.end + 1 - cut.first, -1, -1), 1)
        behind = self.level[owners, cut.first - 1, None] - energy
        share = behind / (FEEDBACK_WINDOWS * moved.amax(-1)[:, None]).clamp(min=1e-9)
        return value + self.usual_value[owners] * share.clamp(-1, 1)


def _dispatched(problem: Problem, fleet: Fleet, native: bool) -> tuple[Tensor, Tensor]:
    """Levels and values, each [S,T,K]."""
    rough = _without_commitment(problem, fleet)
    system = Prepared(rough, native=native).system(rough, CPU)
    stores = system.rows.stores
    assert stores is not None and rough.shedding_cost is not None
    off = torch.zeros(rough.scenarios, 1, rough.periods, 1, dtype=torch.bool)
    mwh = -stores.gain[..., DISCHARGE]  # that a MW takes from the store
    usual = (system.scale.price / mwh).expand(rough.scenarios, rough.periods, -1)
    plan = None
    value = usual
    if native:
        found = system.interior(rough=False)(off, off.new_ones(off.shape[:2]))
        # Where a store has no choice, any value is a dual.
        most = rough.shedding_cost / mwh + stores.cost.abs().amax(-1) + stores.holding_cost.abs()
        value = torch.where(found.converged[..., None], found.values[:, 0].clamp(-most, most), usual)
        plan = found.storage if found.converged.all() else None
    plan = system.dispatch(off).storage if plan is None else plan
    return plan[:, 0, ..., ENERGY], value


def _without_commitment(problem: Problem, fleet: Fleet) -> Problem:
    """Its one unit never runs, and only sets the scale."""
    capacity = (fleet.p_max * ~fleet.must_rest).numpy()
    full_load = (fuel_cost(fleet.convex, fleet.p_max) * ~fleet.must_rest).numpy()
    capacity, full_load = np.broadcast_arrays(capacity, full_load)
    beside_reserve = (1 - problem.reserve / capacity.sum(-1).clip(1e-9)).clip(0)
    usual = np.array([unit.cost(unit.p_max) / max(unit.p_max, 1e-9) for unit in problem.units])
    offers = []
    for units in np.array_split(usual.argsort(kind="stable"), BLOCKS):
        if len(units):
            mw = capacity[..., units].sum(-1)
            price = full_load[..., units].sum(-1) / mw.clip(1e-9)
            offers.append(Renewable("block", *np.broadcast_arrays(mw * beside_reserve, 0.0, price)))
    offers += problem.renewables
    prices = [float(abs(offer.price).max()) for offer in offers if offer.price is not None]
    size = max(float(abs(problem.demand).mean()) / BLOCKS, 1e-3)
    typical = float(np.median(abs(usual) if len(usual) else [*prices, 1.0])) or 1.0
    return replace(
        Problem([Unit("scale", 0, size, Quadratic(0, typical))], problem.demand),
        renewables=[replace(offer, name=str(index)) for index, offer in enumerate(offers)],
        storage=problem.storage,
        allow_surplus=True,
        shedding_cost=problem.shedding_cost or SHORTAGE * max([*prices, typical]),
        period_hours=problem.period_hours,
    )
