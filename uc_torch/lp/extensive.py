"""What one search by HiGHS decides: the commitment of one scenario, or one for many."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiled.fleet import Fleet
from ..compiled.reach import Reach, common_reach
from ..compiled.rows import Rows
from ..compiled.sharing import Sharing
from ..compiled.tree import map_tensors, to_device
from ..kernels.trajectory.definition import rules_of
from ..model.values import Array
from .algebra import Index
from .scenario import Scenario, scenarios_of


class Decisions(NamedTuple):
    """The C columns of a commitment [T,C]. The tuples are as in a `Scenario`, with C in place of N."""

    switching: Any
    reach: Any
    rules: Any
    on_cost: Array  # [T,C] in the model's money
    price: Array | float  # [C] by which a column's other costs are divided


class Extensive(NamedTuple):
    """Each scenario's `price` holds its weight too: costs that are divided by it add up to the objective."""

    decisions: Decisions
    scenarios: list[Scenario]
    column_of: Index  # [S,N]
    price: float  # the unit of money in the model


def alone(scenario: Scenario) -> Extensive:
    price = scenario.price
    decisions = Decisions(
        scenario.fleet.switching, scenario.reach, scenario.rules, scenario.base_cost / price, price
    )
    return Extensive(decisions, [scenario], np.arange(len(scenario.fleet.rating))[None], price)


def together(fleet: Fleet, rows: Rows, reach: Reach, sharing: Sharing) -> Extensive:
    fleet, reach, sharing = to_device((fleet, reach, sharing), "cpu")
    reach = common_reach(reach, sharing)
    scenarios = scenarios_of(fleet, rows, reach)
    price = float(np.mean([scenario.price for scenario in scenarios])) / len(scenarios)
    scenarios = [
        scenario._replace(
            price=price / weight if weight else math.inf,
            penalty=scenario.penalty * max(weight * scenario.price / price, 1),
        )
        for scenario, weight in zip(scenarios, sharing.weights.tolist(), strict=True)
    ]

    column_of = sharing.column_of().numpy()
    on_cost = np.zeros((rows.need.shape[1], column_of.max() + 1))
    counted = np.zeros(on_cost.shape[1])
    for scenario, own in zip(scenarios, column_of, strict=True):
        on_cost[:, own] += scenario.base_cost / scenario.price
        counted[own] += 1 / scenario.price
    by_column = sharing.by_column((fleet.switching, reach, rules_of(fleet, reach)))
    switching, reach, rules = map_tensors(lambda x: (x[0] if x.ndim == 3 else x).numpy(), by_column)
    with np.errstate(divide="ignore"):
        return Extensive(
            Decisions(switching, reach, rules, on_cost, 1 / counted), scenarios, column_of, price
        )
