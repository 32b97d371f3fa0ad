"""Prices, given the commitment.

A period's price is the cost of one more MW of demand. Where no more can be had, it is the saving
from one less. Failing both, it is the marginal cost of the dearest running unit.

On a network that holds for each bus, and only the units of its own island count.
"""

import torch
from torch import Tensor

from ..compiled.cost import marginal_cost
from ..compiled.fleet import Fleet
from ..compiled.reduce import total
from ..compiled.rows import RESERVE, Rows, price_count
from ..compiled.tree import lined_up
from ..model.tolerances import AT_LIMIT
from .system import System


def prices_of(
    system: System, on: Tensor, feasible: Tensor, highest: float, wanted: int | None = None
) -> Tensor:
    """[S,R,T,P] for on [S,R,T,N], and NaN unless feasible [S,R]. No price of energy exceeds `highest`.

    P is as `price_count` says. On a network, the system's price is left to `with_system_price`.

    Given a number of periods that are `wanted`, the later ones have any values.
    """
    fleet, rows = lined_up((system.fleet, system.rows), 1)
    running = on & ~fleet.out
    if system.rows.has_limits or not system.is_by_merit:
        power, price = _from_programmes(system, on, feasible, highest, wanted)
    else:
        power = system.merit_order(on).power
        price = _from_merit_order(fleet, rows, running, power, highest).unsqueeze(-1)
    marginal = torch.where(running, marginal_cost(fleet.curves, power, -AT_LIMIT), -torch.inf)
    dearest = _dearest_unit(system.rows, marginal).nan_to_num(neginf=0.0)
    of_energy, of_room = price.tensor_split([dearest.shape[-1]], -1)
    of_energy = torch.where(of_energy.isfinite(), of_energy, dearest).clamp(max=highest)
    price = torch.cat([of_energy, of_room.nan_to_num()], -1)
    return torch.where(feasible[..., None, None], price + 0.0, torch.nan)  # adding zero turns −0 to 0


def with_system_price(prices: Tensor, loads: Tensor) -> Tensor:
    """On a network, prices [S,R,T,P] begin with the mean of the buses', weighted by loads [S,T,buses]."""
    weights = loads[:, None].clamp(min=0) + 1e-12
    mean = total(weights * prices[..., 1 : 1 + loads.shape[-1]]) / total(weights)
    return torch.cat([mean.unsqueeze(-1), prices[..., 1:]], -1)


def _dearest_unit(rows: Rows, marginal: Tensor) -> Tensor:
    """The highest of marginal [...,N] in the system, and on a network then in each bus's island."""
    of_system = _highest(marginal, marginal.isfinite()).unsqueeze(-1)
    if rows.grid is None:
        return of_system
    island = rows.grid.shifts.island
    members = rows.grid.members
    of_units = island[members.gives_at[: members.units]].expand_as(marginal)
    dearest = marginal.new_full((*marginal.shape[:-1], int(island.max()) + 1), -torch.inf)
    return torch.cat([of_system, dearest.scatter_reduce(-1, of_units, marginal, "amax")[..., island]], -1)


def _highest(values: Tensor, where: Tensor) -> Tensor:
    masked = torch.where(where, values, -torch.inf)
    return torch.nn.functional.pad(masked, (0, 1), value=-torch.inf).amax(-1)


def _lowest(values: Tensor, where: Tensor) -> Tensor:
    return -_highest(-values, where)


def _from_merit_order(
    fleet: Fleet, rows: Rows, running: Tensor, power: Tensor, shedding_cost: float
) -> Tensor:
    """Not finite where demand can move neither way."""
    holds = rows.reserve[RESERVE] > 0
    lacking = rows.net_demand - total(power)
    spills = rows.allows_surplus & (lacking < -AT_LIMIT)
    spare = total((fleet.p_max - power) * (running & holds)) - rows.need[..., RESERVE]
    spare = spare - spills * lacking
    reserve_price = rows.price[..., RESERVE, None]
    injections = rows.injections
    used = injections.cheapest_use(lacking)

    loses_reserve = holds & (spare <= AT_LIMIT).unsqueeze(-1)
    rising = marginal_cost(fleet.convex, power, AT_LIMIT) + torch.where(loses_reserve, reserve_price, 0.0)
    more = _lowest(rising, running & (power < fleet.p_max - AT_LIMIT))
    more = torch.minimum(more, _lowest(injections.price, used < injections.full_room - AT_LIMIT))
    more = more.clamp(max=shedding_cost)  # the added MW can itself be shed

    mends_reserve = holds & rows.prices_reserve & (spare < -AT_LIMIT).unsqueeze(-1)
    falling = marginal_cost(fleet.convex, power, -AT_LIMIT) + torch.where(mends_reserve, reserve_price, 0.0)
    less = _highest(falling, running & (power > fleet.p_min + AT_LIMIT))
    less = torch.maximum(less, _highest(injections.price, used > AT_LIMIT))
    if rows.allows_surplus:
        less = less.clamp(min=0)
    return torch.where(spills, 0.0, torch.where(more.isfinite(), more, less))


def _from_programmes(
    system: System, on: Tensor, feasible: Tensor, shedding_cost: float, wanted: int | None
) -> tuple[Tensor, Tensor]:
    from ..lp.prices import price_one
    from ..lp.scenario import scenarios_of

    power = torch.zeros(on.shape, dtype=torch.float64)
    price = torch.full((*on.shape[:-1], price_count(system.rows)), torch.nan, dtype=torch.float64)
    for index, scenario in enumerate(scenarios_of(system.fleet, system.rows)):
        padded = torch.nn.functional.pad(on[index].cpu(), (0, 1))  # there may be no unit
        plans, runs = padded.unique(dim=0, return_inverse=True)
        for number, plan in enumerate(plans):
            is_wanted = feasible[index].cpu()[runs == number].any()
            found = price_one(scenario, plan[:, :-1].numpy(), shedding_cost, wanted) if is_wanted else None
            if found is not None:
                power[index, runs == number] = torch.from_numpy(found[0])
                price[index, runs == number] = torch.from_numpy(found[1])
    return power.to(on.device), price.to(on.device)
