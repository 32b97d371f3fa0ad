"""The coupling rows: the balance, the reserve, and each `Rule` of the problem."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled.rows import Rows
from ..compiled.tree import compact, from_array
from ..model.errors import InputError, located, suggestion
from ..model.problem import Problem
from ..model.rule import Row, Rule
from ..model.series import over_periods
from ..model.tolerances import MW_TOLERANCE, RELATIVE_TOLERANCE
from ..model.values import Array, mapping, number
from .columns import column
from .network import grid_of
from .resources import supply_of
from .storage import stores_of


class DenseRow(NamedTuple):
    output: Array  # [N]
    reserve: Array  # [N]
    need: Array  # [S,T]
    price: Array | float


def rows_of(problem: Problem) -> Rows:
    if problem.limits:
        raise InputError("the solvers do not read limits; leave them out")
    supply = supply_of(problem)
    holds = column(problem, "holds_reserve")
    nobody = np.zeros_like(holds)
    reserve_price = problem.reserve_shortfall_cost
    rows = [
        DenseRow(nobody + 1, nobody, supply.net_demand, supply.shortfall_price),
        DenseRow(nobody, holds, problem.reserve, math.inf if reserve_price is None else reserve_price),
    ]
    rows += own_rows(problem)

    def by_period(field: str) -> Array:
        return np.stack([np.broadcast_to(getattr(r, field), problem.demand.shape) for r in rows], -1)

    tolerance = (RELATIVE_TOLERANCE * abs(problem.demand)).clip(MW_TOLERANCE)
    return Rows(
        output=from_array([row.output for row in rows]),
        reserve=from_array([row.reserve for row in rows]),
        need=from_array(by_period("need")),
        price=compact(by_period("price")),
        tolerance=compact(tolerance[..., None]),
        resources=supply.resources,
        stores=stores_of(problem, supply.load),
        allows_surplus=problem.allow_surplus,
        prices_shedding=problem.shedding_cost is not None,
        prices_reserve=reserve_price is not None,
        prices_resources=any(resource.price is not None for resource in problem.renewables),
        bars_reserve=not holds.all(),
        grid=grid_of(problem, problem.network, supply.net_demand) if problem.network else None,
    )


def own_rows(problem: Problem) -> list[DenseRow]:
    """The rows of the problem's `constraints`."""
    holds = column(problem, "holds_reserve")
    rows = []
    for rule in problem._own_rules:
        with located(f"rule {rule.name}"):
            rows += [_dense(problem, rule, row, holds) for row in rule.rows(problem)]
    return rows


def _dense(problem: Problem, rule: Rule, row: Row, holds: Array) -> DenseRow:
    if not isinstance(row, Row):
        raise InputError("rows(problem) must return a list of uc_torch.Row objects")
    if number(row.price, "the price of a row", 0, unlimited=True) != rule.price:
        raise InputError(f"a row's price is {row.price:g} but the rule's is {rule.price:g}; make them equal")
    need = over_periods(row.at_least, "at_least", problem.periods)
    if need.shape not in (problem.demand.shape, (1, problem.periods)):
        raise InputError(
            f"at_least has shape {need.shape}; give a number or [T], or derive [S,T] from the "
            "problem that rows() is given, which may hold only some of the scenarios"
        )
    output = _coefficients(problem, row.output, "output", -math.inf)
    return DenseRow(output, _coefficients(problem, row.reserve, "reserve", 0) * holds, need, row.price)


def _coefficients(problem: Problem, given: object, field: str, least: float) -> Array:
    by_name = dict.fromkeys(problem.unit_names, 0.0)
    for name, value in mapping(given, field).items():
        if name not in by_name:
            raise InputError(f"{field} names '{name}', which is no unit; {suggestion(name, by_name)}")
        by_name[name] = number(value, f"the coefficient on the {field} of {name}", least)
    return np.array(list(by_name.values()))
