"""The table of rows: the system's own, those of each `Rule`, and one for each `Limit`."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiled.grid import Grid
from ..compiled.injections import Injections
from ..compiled.rows import Rows
from ..compiled.tree import compact, from_array, side_by_side
from ..model.errors import InputError, located, suggestion
from ..model.limit import Limit
from ..model.problem import Problem
from ..model.rule import Row, Rule
from ..model.series import over_periods
from ..model.tolerances import MW_TOLERANCE, RELATIVE_TOLERANCE
from ..model.values import Array, mapping, number
from .columns import column, series_table
from .injections import injections_of
from .network import grid_of
from .storage import stores_of


class OneRow(NamedTuple):
    """A row with the fields of `Rows`. Coefficients that are left out at the end are zero."""

    need: Array  # [S,T]
    tolerance: Any
    output: Any = ()
    reserve: Any = ()
    on: Any = ()
    starts: Any = ()
    spare: Any = math.inf
    price: Any = math.inf
    closes: Any = True
    unit: float = 1.0


def rows_of(problem: Problem) -> Rows:
    injections = injections_of(problem)
    charging = from_array(series_table([store.charge_max for store in problem.storage]))
    lowest = side_by_side(-charging, injections.lowest)
    grid = grid_of(problem, problem.network, lowest) if problem.network else None
    rows = [*_system_rows(problem, injections, lowest.numpy()), *own_rows(problem)]
    rows += [_limit_row(problem, limit, lowest.numpy(), grid) for limit in problem.limits]
    units = len(problem.units)

    def coefficients(field: str, count: int) -> Any:
        table = np.zeros((len(rows), count))
        for line, row in zip(table, rows, strict=True):
            line[: len(getattr(row, field))] = getattr(row, field)
        return from_array(table)

    def by_period(field: str) -> Array:
        return series_table([getattr(row, field) for row in rows])

    closes = np.broadcast_to(by_period("closes") > 0, (1, problem.periods, len(rows)))
    return Rows(
        output=coefficients("output", units + lowest.shape[-1]),
        reserve=coefficients("reserve", units),
        on=coefficients("on", units),
        starts=coefficients("starts", units),
        need=from_array(by_period("need")),
        spare=compact(by_period("spare")),
        price=compact(by_period("price")),
        closes=from_array(closes),
        tolerance=compact(by_period("tolerance")),
        unit=from_array([row.unit for row in rows]),
        injections=injections,
        stores=stores_of(problem),
        grid=grid,
        allows_surplus=problem.allow_surplus,
        prices_reserve=problem.reserve_shortfall_cost is not None,
        bars_reserve=not column(problem, "holds_reserve").all(),
        limit_count=len(problem.limits),
        has_blocks=not closes.all(),
        counts_bits=any(limit.on or limit.starts for limit in problem.limits),
    )


def _tolerance(problem: Problem) -> Array:
    return (RELATIVE_TOLERANCE * abs(problem.demand)).clip(MW_TOLERANCE)


def _system_rows(problem: Problem, injections: Injections, lowest: Array) -> list[OneRow]:
    """The balance, the reserve and the capacity. `lowest` is [S,T,K+I]."""
    units = len(problem.units)
    links = injections.first_shed - injections.renewables
    counts = [units + len(problem.storage), injections.renewables, links, injections.sheds]
    in_balance = np.repeat([1.0, 1.0, 0.0, 1.0], counts)
    in_capacity = np.repeat([1.0, 0.0, 0.0, 1.0], counts)
    net_demand = problem.demand - (lowest * in_balance[units:]).sum(-1)
    renewable_room = injections.room[..., : injections.renewables].numpy().sum(-1)
    least_demand = np.maximum(net_demand - renewable_room, net_demand.clip(max=0))
    reserve_price = math.inf if problem.reserve_shortfall_cost is None else problem.reserve_shortfall_cost
    tolerance = _tolerance(problem)
    return [
        OneRow(net_demand, tolerance, in_balance, spare=math.inf if problem.allow_surplus else 0.0),
        OneRow(problem.reserve, tolerance, reserve=column(problem, "holds_reserve"), price=reserve_price),
        # It follows from the other two, so no miss of it counts.
        OneRow(least_demand + problem.reserve, math.inf, in_capacity, reserve=np.ones(units)),
    ]


def _limit_row(problem: Problem, limit: Limit, lowest: Array, grid: Grid | None) -> OneRow:
    """A limit with only an upper bound is negated, and each is scaled so that its heaviest term is a MW."""
    hours = limit._hours(problem.period_hours)
    output, at_lowest = (hours * part for part in _megawatts(problem, limit, lowest, grid))
    on, starts = (_in_order(term, problem.unit_names) for term in (limit.on, limit.starts))
    usual_size = float(np.median(column(problem, "p_max"))) if problem.units else 0.0
    unit = max(abs(output).max(initial=0), abs(np.r_[on, starts]).max(initial=0) / (usual_size or 1)) or 1.0

    blocks = limit._blocks(problem.periods, problem.period_hours)
    closes = (np.diff(blocks, append=-1) != 0)[None]
    given = {key: x if x.shape[1] == 1 else x[:, blocks] for key, x in limit._series().items()}
    sign, bound = (1, given["at_least"]) if "at_least" in given else (-1, given["at_most"])
    other = given.get("at_most", bound)
    return OneRow(
        need=sign * (bound * closes - at_lowest) / unit,
        tolerance=np.minimum(limit._tolerance(bound), limit._tolerance(other)) / unit,
        output=sign * output / unit,
        on=sign * on / unit,
        starts=sign * starts / unit,
        spare=(other - bound) / unit if {"at_least", "at_most"} <= given.keys() else math.inf,
        price=given.get("price", math.inf) * unit,
        closes=closes,
        unit=unit,
    )


def _megawatts(problem: Problem, limit: Limit, lowest: Array, grid: Grid | None) -> tuple[Array, Array]:
    """The coefficients [C] of a limit's outputs and flows, and their sum [S,T] with all at their lowest."""
    units = len(problem.units)
    renewables = [own.name for own in problem.renewables if problem._states_injections]
    named = [_in_order(limit.output, problem.unit_names + [own.name for own in problem.storage] + renewables)]
    if problem.network:
        named.append(_in_order(limit.flow, [link.name for link in problem.network.links]))
    output = np.concatenate(named)
    output = np.pad(output, (0, units + lowest.shape[-1] - len(output)))
    at_lowest = (lowest * output[units:]).sum(-1)
    if grid is None or problem.network is None:
        return output, at_lowest
    of_lines = np.append(_in_order(limit.flow, [line.name for line in problem.network.lines]), 0.0)
    weights = from_array(of_lines[grid.shifts.line.numpy()])
    shift = grid.members.of(grid.shifts.by_bus[:, : len(weights)] @ weights)
    return output + shift.numpy(), at_lowest + (grid.base_flow[..., : len(weights)] @ weights).numpy()


def _in_order(by_name: Any, names: list[str]) -> Array:
    return np.array([by_name.get(name, 0.0) for name in names], float)


def own_rows(problem: Problem) -> list[OneRow]:
    """The rows of the problem's `Rule`s."""
    rows = []
    for rule in problem._own_rules:
        with located(f"rule {rule.name}"):
            rows += [_own_row(problem, rule, row) for row in rule.rows(problem)]
    return rows


def _own_row(problem: Problem, rule: Rule, row: Row) -> OneRow:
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
    reserve = _coefficients(problem, row.reserve, "reserve", 0) * column(problem, "holds_reserve")
    return OneRow(need, _tolerance(problem), output, reserve, price=row.price)


def _coefficients(problem: Problem, given: object, field: str, least: float) -> Array:
    by_name = dict.fromkeys(problem.unit_names, 0.0)
    for name, value in mapping(given, field).items():
        if name not in by_name:
            raise InputError(f"{field} names '{name}', which is no unit; {suggestion(name, by_name)}")
        by_name[name] = number(value, f"the coefficient on the {field} of {name}", least)
    return np.array(list(by_name.values()))
