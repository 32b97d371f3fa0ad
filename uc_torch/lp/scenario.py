"""One scenario of a compiled problem, as NumPy arrays for the modelling layer."""

from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from ..compiled.cost import fuel_cost
from ..compiled.fleet import Fleet
from ..compiled.reach import Reach
from ..compiled.rows import Rows
from ..compiled.scale import penalty_of, scale_of
from ..compiled.tree import map_tensors, some_scenarios, to_device
from ..kernels.trajectory.definition import rules_of
from ..model.values import Array


class Scenario(NamedTuple):
    """The tuples are those of `compiled/`, with arrays [T,...] in place of tensors [S,T,...]."""

    fleet: Any
    rows: Any
    reach: Any  # None where only dispatch is wanted
    rules: Any  # the same
    base_cost: Array  # [T,N] at Pmin
    price: float  # the unit of money in the model
    penalty: float  # for missing a hard row: in that unit, and above any true marginal cost
    tensors: tuple[Fleet, Rows]  # with S = 1


def scenarios_of(fleet: Fleet, rows: Rows, reach: Reach | None = None) -> list[Scenario]:
    fleet, rows, reach = to_device((fleet, rows, reach), "cpu")
    rules = None if reach is None else rules_of(fleet, reach)
    whole = (fleet, rows, reach, rules, scale_of(fleet, rows).price)
    return [_scenario(*some_scenarios(whole, slice(s, s + 1))) for s in range(len(rows.need))]


def _scenario(fleet: Fleet, rows: Rows, reach: Any, rules: Any, scale: Tensor) -> Scenario:
    periods = rows.need.shape[1]

    def by_period(values: Tensor) -> np.ndarray:
        if values.ndim < 3:
            return values.numpy()
        length = max(periods, values.shape[1])
        return np.broadcast_to(values[0].numpy(), (length, *values.shape[2:]))

    return Scenario(
        *map_tensors(by_period, (fleet, rows, reach)),
        rules=map_tensors(lambda x: (x[0] if x.ndim == 3 else x).numpy(), rules),
        base_cost=by_period(fuel_cost(fleet.convex, fleet.p_min)),
        price=float(scale),
        penalty=float(penalty_of(fleet, rows, scale) / scale),
        tensors=(fleet, rows),
    )
