"""The stores in a model."""

import numpy as np

from ..compiled.stores import CHARGE, DISCHARGE
from ..model.values import Array
from .algebra import Model, Term, Variables
from .scenario import Scenario


class Storing:
    """Each store gives the rows its `supply`, and the charging that it could have taken, `forgone` [T,K]."""

    def __init__(self, model: Model, scenario: Scenario) -> None:
        stores = scenario.rows.stores
        room, gain, cost = (np.moveaxis(table, -1, 0) for table in (stores.room, stores.gain, stores.cost))
        self.flows = model.variables(0, room, cost / scenario.price)
        self.energy = model.variables(stores.floor, stores.top, stores.holding_cost / scenario.price)
        around = (np.roll(field, 1, 0) for field in self.energy)
        onward = self.energy.delayed(1, stores.initial[0])
        before = Variables._make(np.where(stores.cyclic, *pair) for pair in zip(around, onward, strict=True))
        terms = [(self.energy, 1), (before, -stores.keep), (self.flows, -gain)]
        model.require(np.ones(stores.keep.shape, bool), terms, stores.inflow, stores.inflow)

        self.supply: list[Term] = [(self.flows.part(DISCHARGE), 1), (self.flows.part(CHARGE), -1)]
        self.forgone = room[CHARGE]

    def plan(self, solution: Array) -> Array:
        """[T,K,4]."""
        return np.stack([*self.flows.value(solution).clip(0), self.energy.value(solution)], -1)
