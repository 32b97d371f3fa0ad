"""Price a batch of schedules and check every rule."""

from typing import NamedTuple, cast

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...compiled.cost import fuel_cost, switching_cost
from ...compiled.fleet import Fleet, Ramps
from ...compiled.ranges import range_of
from ...compiled.reduce import running_total, total
from ...compiled.rows import BALANCE, RESERVE, Resources, Rows
from ...compiled.spells import delayed, state_before
from ...compiled.tree import lined_up
from ...model.tolerances import MW_TOLERANCE


class Evaluation(NamedTuple):
    """The verdict on a batch of schedules with leading axes [...]."""

    cost: Tensor  # [...] float64, without any penalty
    feasible: Tensor  # [...]
    violation: Tensor  # [...] the sum of all misses: MW, and periods for minimum times
    power: Tensor  # [...,T,N]
    unserved: Tensor  # [...,T] MW of demand, whether shedding is priced or forbidden
    reserve_short: Tensor  # [...,T] MW

    @property
    def storage(self) -> Tensor | None:
        """[...,T,K,4] each store's charge, discharge, spill and energy; None without stores."""
        return None

    @property
    def injections(self) -> Tensor | None:
        """[...,T,I] as in a `Schedule`; None without a network."""
        return None


class EvaluationWithStorage(NamedTuple):
    """A type of its own, since programs may unpack the six fields of an `Evaluation`."""

    cost: Tensor
    feasible: Tensor
    violation: Tensor
    power: Tensor
    unserved: Tensor
    reserve_short: Tensor
    storage: Tensor

    @property
    def injections(self) -> None:
        return None


def with_stores(rows: Rows, found: Evaluation, plan: Tensor) -> Evaluation:
    """Add what a plan [S,...,T,K,4] costs and breaks. The rows are lined up with it."""
    assert rows.stores is not None
    violation = found.violation + rows.stores.misses(plan)
    if rows.prices_shedding:
        excess = found.unserved - rows.stores.sheddable[..., 0]
        violation = violation + total(_beyond(excess, rows.tolerance[..., 0]))
    cost = found.cost + rows.stores.cost_of(plan)
    return cast(Evaluation, EvaluationWithStorage(cost, violation == 0, violation, *found[3:], plan))


def _beyond(miss: Tensor, tolerance: Tensor | float = MW_TOLERANCE) -> Tensor:
    return torch.where(miss <= tolerance, 0.0, miss)  # NaN stays, and so counts as a violation


def evaluate(fleet: Fleet, rows: Rows, on: Tensor, power: Tensor, stored: Tensor | None = None) -> Evaluation:
    """Check on and power [S,...,T,N], beside what the stores supply, `stored` [S,...,T]."""
    fleet, rows = lined_up((fleet, rows), on.ndim - 3)
    running = on & ~fleet.out
    unit_cost, misses = _switches(fleet, on)
    unit_cost = unit_cost + torch.where(running, fuel_cost(fleet.curves, power), 0.0)
    lift = torch.where(running, power - fleet.p_min, 0.0)
    floor: Tensor | float = 0.0
    ceiling = fleet.span
    if fleet.ramps is not None:
        floor, ceiling, ramp_misses = ramp_limits(fleet, fleet.ramps, running, lift)
        misses = misses + ramp_misses
    outside = _beyond(lift - ceiling) + _beyond(floor - lift)
    misses = misses + torch.where(running, outside, _beyond(power.abs()))
    held = (ceiling - lift).clamp(min=0) * running

    tolerance = rows.tolerance[..., 0]
    lacking = rows.most - total(power) - (0.0 if stored is None else stored)
    surplus = (-lacking).clamp(min=0)
    supply_cost, shed, lacking = drawn(rows.resources, lacking.clamp(min=0))
    shortfalls = [lacking]
    for row in range(RESERVE, len(rows.output)):
        given = total(held * rows.reserve[row])
        if row == RESERVE:
            given = given + surplus * rows.allows_surplus
        else:
            given = given + total(power * rows.output[row])
        shortfalls.append((rows.need[..., row] - given).clamp(min=0))
    shortfall = torch.stack(shortfalls, -1)
    forbidden = rows.price.isinf()
    cost = total(unit_cost) + supply_cost + total(torch.where(forbidden, 0.0, rows.price) * shortfall)
    misses = total(misses) + total(forbidden * _beyond(shortfall, rows.tolerance))
    if not rows.allows_surplus:
        misses = misses + _beyond(surplus, tolerance)
    violation = total(misses)
    return Evaluation(
        cost=total(cost),
        feasible=violation == 0,
        violation=violation,
        power=power,
        unserved=_beyond(shed + shortfalls[BALANCE], tolerance),
        reserve_short=_beyond(shortfalls[RESERVE], tolerance),
    )


def reserve_held(fleet: Fleet, on: Tensor, power: Tensor) -> Tensor:
    """[S,...,T,N] each unit's room below its ceiling."""
    fleet = lined_up(fleet, on.ndim - 3)
    running = on & ~fleet.out
    lift = torch.where(running, power - fleet.p_min, 0.0)
    ceiling = fleet.span if fleet.ramps is None else ramp_limits(fleet, fleet.ramps, running, lift)[1]
    return (ceiling - lift).clamp(min=0) * running


def use_of(resources: Resources, wanted: Tensor) -> Tensor:
    """[S,...,T,K] the MW taken from each resource, cheapest first, for wanted [S,...,T] MW."""
    room = resources.full_room
    cheaper = running_total(pad(room, (1, 0)))[..., :-1]
    return torch.minimum((wanted.unsqueeze(-1) - cheaper).clamp(min=0), room)


def drawn(resources: Resources, wanted: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The resources' cost, the MW of theirs that are shedding, and the MW still lacking."""
    used = use_of(resources, wanted)
    cost = resources.base_cost[..., 0] + total(used * resources.price)
    return cost, total(used * resources.is_shedding), (wanted - total(resources.full_room)).clamp(min=0)


def _switches(fleet: Fleet, on: Tensor) -> tuple[Tensor, Tensor]:
    """The cost of starts and stops, and the periods by which their rules are missed."""
    switching = fleet.switching
    was_on, age = state_before(switching, on)
    owed = (torch.where(was_on, switching.min_up, switching.min_down) - age).clamp(min=0)
    misses = owed * (on != was_on) + torch.where(on, fleet.must_rest, fleet.must_run)
    return switching_cost(switching, on, was_on, age), misses.double()


def ramp_limits(fleet: Fleet, ramps: Ramps, running: Tensor, lift: Tensor) -> tuple[Tensor, ...]:
    """The floor, the ceiling, and the MW by which the ways down are missed, each [S,...,T,N]."""
    floor, _, ceiling, continues = range_of(fleet, ramps, running)
    before = delayed(lift, 1)
    misses = _beyond(torch.where(continues, before - lift - ramps.fall, 0.0))
    stops = running & delayed(~running, -1)
    misses = misses + _beyond(torch.where(stops, lift - ramps.stop_fall, 0.0))
    is_first = torch.arange(lift.shape[-2], device=lift.device)[:, None] == 0
    misses = misses + (is_first & ~running) * _beyond(ramps.first_stop_miss)
    ceiling = torch.minimum(ceiling, torch.where(continues, before + ramps.rise, torch.inf))
    return floor, ceiling, misses
