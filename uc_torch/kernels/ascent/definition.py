"""The Lagrangian lower bound, and the ascent that raises it. Everything here is float64.

Each row of the table gets a price y, which is the same in all periods of a block. Ramps within a run get a
price for each unit and period. The assets then separate, and any admissible prices give a valid bound:

    L(y) = Σ rows (y·need + min(y, 0)·spare) − Σ injections room·max(what a MW earns, 0)
           + Σ units cheapest trajectory + Σ stores cheapest plan

With one commitment for many scenarios, each has prices of its own, and the bound is the weighted mean of
their L. A shared unit takes the trajectory that is cheapest at the weighted mean of its net costs.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...compiled.cost import fuel_cost
from ...compiled.fleet import Fleet
from ...compiled.levels import Levels, UnitPrices, at_level, binding_ramps, level_of, net_cost
from ...compiled.reduce import total
from ...compiled.rows import BALANCE, CAPACITY, RESERVE, SYSTEM_ROWS, Duals, Rows, paid_by, weighted_sums
from ...compiled.sharing import Sharing
from ...compiled.spells import delayed
from ...compiled.tree import side_by_side
from ..trajectory.definition import Rules, best_trajectory
from .stores import best_plans, first_cycle_price, hours_of

SAMPLES = 32  # of the units' answers, kept from the later part of the ascent
ROUNDING = 1e-13  # of the size of the terms, taken off the bound
NO_MISS = 1e-7  # MW: a smaller subgradient is rounding, of which Adam would make a whole step
AT_THE_CAP = 1e-12  # of its price: shedding that earns no more than this is not used


class StepSizes(NamedTuple):
    """How the ascent steps; tensors without axes. A rate is a share of the price that it moves."""

    first_rate: Tensor
    decay: Tensor  # the logarithm of the factor by which the rate falls each iteration
    momentum: Tensor
    memory: Tensor  # of the squared subgradients
    ramp_rate: Tensor  # relative to that of the system's rows
    limit_rate: Tensor  # the same for all other rows
    sample_stride: Tensor
    supply_memory: Tensor


class Relaxation(NamedTuple):
    fleet: Fleet
    rows: Rows  # from `with_closures`
    rules: Rules
    levels: Levels
    price_scale: Tensor  # [S,1,1]
    sizes: StepSizes
    bias: Tensor  # [S,T,N] on being on. Unless it is zero, the ascent gives no bound
    keys: Tensor  # [S,R]; the ascent draws nothing, but the engine reads its device here
    sharing: Sharing | None = None  # with it, a shared unit has the same rules in every scenario


class Ascent(NamedTuple):
    prices: Tensor  # [S,T,P]
    subgradient: Tensor  # [S,T,P] running mean
    square: Tensor  # [S,T,P] running mean of its square
    up: Tensor  # [S,T,N], or [S,T,1] without ramps
    down: Tensor
    bound: Tensor  # [S] the best so far; under sharing, that of the weighted mean in each
    samples: Tensor  # [S,SAMPLES,T,N]
    supply: Tensor  # [S,T] of the stores, as a running mean
    value: Tensor  # [S,T,K] of a MWh in each store, at the last prices that they answered
    output: Tensor  # [S,T,C] summed over the steps so far; nothing is summed if the last axis is empty


def with_closures(rows: Rows) -> Rows:
    """The table with a last row for each cyclic store: (final energy − initial energy) / hours = 0."""
    if rows.stores is None or not rows.stores.has_cycles:
        return rows
    periods = rows.need.shape[1]
    none = rows.need.new_zeros(1, periods, int(rows.stores.cyclic.sum()))
    is_last = torch.arange(periods, device=none.device)[:, None] == periods - 1
    return rows.extended(none, none, none + torch.inf, is_last.expand_as(none))._replace(has_blocks=True)


def closure_of(rows: Rows) -> Tensor:
    """[K] the place of each cyclic store's row. Any other store's is not to be read."""
    cyclic = rows.need.new_zeros(0).bool() if rows.stores is None else rows.stores.cyclic
    return rows.added_places.stop - 1 + cyclic.cumsum(0)


def start(problem: Relaxation, prices: Tensor | None = None) -> Ascent:
    """Begin at the prices [S,T,*] of the first rows, by default those of a merit order."""
    rows = problem.rows
    prices = _merit_price(problem.fleet, rows).unsqueeze(-1) if prices is None else prices
    prices = pad(prices, (0, rows.need.shape[-1] - prices.shape[-1]))
    if (stores := rows.stores) is not None:
        closing = first_cycle_price(stores, prices[..., BALANCE]) * hours_of(stores)
        prices[..., rows.added_places.stop :] = closing[:, None, stores.cyclic]
    prices = rows.block_total(prices) / rows.block_total(torch.ones_like(prices))
    scenarios, periods, _ = prices.shape
    units = len(problem.fleet.rating)
    ramps = prices.new_zeros(scenarios, periods, 1 if problem.fleet.ramps is None else units)
    return Ascent(
        prices=admissible(rows, prices),
        subgradient=torch.zeros_like(prices),
        square=torch.zeros_like(prices),
        up=ramps,
        down=ramps.clone(),
        bound=prices.new_full((scenarios,), -math.inf),
        samples=prices.new_zeros(scenarios, SAMPLES, periods, units, dtype=torch.bool),
        supply=prices.new_zeros(scenarios, periods),
        value=prices.new_zeros(scenarios, periods, 0 if stores is None else len(stores.cyclic)),
        output=prices.new_zeros(scenarios, periods, 0),
    )


def _merit_price(fleet: Fleet, rows: Rows) -> Tensor:
    """[S,T] the full-load cost of the last unit or renewable that demand needs."""
    renewables = slice(rows.injections.renewables)
    full_load = fuel_cost(fleet.convex, fleet.p_max) / fleet.p_max.clamp(min=1e-9)
    merit = side_by_side(rows.injections.price[..., renewables], full_load).cpu()
    size = side_by_side(rows.injections.room[..., renewables], fleet.p_max * ~fleet.must_rest).cpu()
    merit, size = torch.broadcast_tensors(merit, size)
    merit, order = merit.sort(stable=True)
    too_little = size.gather(-1, order).cumsum(-1) < rows.net_demand_at_idle.cpu().unsqueeze(-1)
    last = too_little.sum(-1, keepdim=True).clamp(max=merit.shape[-1] - 1)
    price = merit.expand(too_little.shape).gather(-1, last)[..., 0].to(rows.need.device)
    return price * (rows.net_demand_at_idle > 0)


def unit_prices(rows: Rows, duals: Duals, up: Tensor, down: Tensor) -> UnitPrices:
    """What the rows pay each unit."""
    energy = rows.paid_for_output(duals, slice(rows.reserve.shape[1]))
    on = starts = torch.zeros_like(duals.prices[..., :1])
    if rows.counts_bits:
        on = paid_by(duals.prices, rows.on)
        starts = paid_by(duals.prices, rows.starts)
    return UnitPrices(energy, paid_by(duals.prices, rows.reserve), on, starts, up, down)


def store_prices(rows: Rows, duals: Duals) -> Tensor:
    """[S,...,T,K] what the rows pay each store for a MW."""
    return rows.paid_for_output(duals, slice(rows.reserve.shape[1], _first_injection(rows)))


def earnings(rows: Rows, duals: Duals) -> Tensor:
    """[S,...,T,I] what the rows pay each injection for a MW, less its price."""
    return rows.paid_for_output(duals, slice(_first_injection(rows), None)) - rows.injections.price


def _first_injection(rows: Rows) -> int:
    return rows.output.shape[1] - rows.injections.price.shape[-1]


def system_value(rows: Rows, duals: Duals) -> Tensor:
    """[S,...,T] the part of L that is no unit's and no store's."""
    own = slice(len(rows.output))
    value = total(duals.prices * rows.need[..., own]) + duals.congestion_value
    if rows.has_limits:
        spare = rows.spare[..., own].nan_to_num(posinf=0) * rows.closes[..., own]
        value = value + total(duals.prices.clamp(max=0) * spare)
    if rows.injections.price.shape[-1]:
        earned = rows.injections.room * earnings(rows, duals).clamp(min=0)
        value = value + rows.injections.base_cost[..., 0] - total(earned)
    return value


def step(problem: Relaxation, state: Ascent, iteration: Tensor) -> Ascent:
    """Let every asset answer the prices, note the bound, and move the prices as Adam would."""
    fleet, rows, rules, levels, _, sizes, bias, _, sharing = problem
    duals = rows.duals(state.prices)
    paid = unit_prices(rows, duals, state.up, state.down)
    cost, lift = net_cost(fleet, levels, paid)
    cost = cost + bias.unsqueeze(1)
    if sharing is not None:
        cost = torch.where(sharing.is_shared, sharing.mean(cost), cost)
    on, of_units = best_trajectory(rules, cost)
    state, supplies, of_stores, to_closures = _stores_answer(problem, state, duals, iteration)
    terms = torch.cat([of_units, of_stores, system_value(rows, duals)], -1)
    bound = total(terms) - ROUNDING * total(terms.abs())
    if sharing is not None:
        bound = sharing.mean(bound)

    rate = sizes.first_rate * torch.exp(sizes.decay * iteration)
    system_size = rate * (problem.price_scale + total(state.prices[..., :SYSTEM_ROWS].abs()).unsqueeze(-1))
    level = level_of(on, rules.initially_on, cost.shape[1])
    lift = at_level(lift, level)
    ceiling = at_level(levels.ceiling, level)
    if fleet.ramps is not None:
        ceiling, up, down = _ramp_step(problem, paid, level, lift, ceiling, sizes.ramp_rate * system_size)
        state = state._replace(up=up, down=down)

    output = _with_injections(rows, duals, torch.cat([lift + fleet.p_min * on, supplies], -1))
    given = weighted_sums(output, rows.output) + weighted_sums(ceiling - lift, rows.reserve)
    if rows.counts_bits:
        given = given + rows.of_bits(on, rules.initially_on)
    lacking = rows.block_total(rows.need - torch.cat([given, rows.of_added(output), to_closures], -1))
    size = sizes.limit_rate * rate * (problem.price_scale + state.prices.abs())
    size[..., :SYSTEM_ROWS] = system_size

    slot = iteration // sizes.sample_stride.long() % SAMPLES
    kept = (torch.arange(SAMPLES, device=on.device) == slot) | (iteration == 0)
    return _moved(problem, state, lacking, size, iteration == 0)._replace(
        bound=torch.maximum(state.bound, bound),
        samples=torch.where(kept[:, None, None], on.unsqueeze(1), state.samples),
        output=state.output + output[..., : state.output.shape[-1]],
    )


def _stores_answer(
    problem: Relaxation, state: Ascent, duals: Duals, iteration: Tensor
) -> tuple[Ascent, Tensor, Tensor, Tensor]:
    """The state with their part, their supply [S,T,K], net costs [S,K], and what they give their closures."""
    rows = problem.rows
    if (stores := rows.stores) is None:
        return state, state.value, state.value[:, 0], state.value
    cycle_price = state.prices[:, -1, closure_of(rows)] * stores.cyclic / hours_of(stores)
    answer = best_plans(stores, store_prices(rows, duals), cycle_price)
    given = torch.zeros_like(state.prices[:, -1]).index_add(
        1, closure_of(rows), -answer.overdrawn / hours_of(stores)
    )
    to_closures = (given[:, None] * rows.closes)[..., rows.added_places.stop :]
    weight = torch.where(iteration == 0, 1.0, 1 - problem.sizes.supply_memory)
    supply = state.supply + weight * (total(answer.supply) - state.supply)
    return state._replace(supply=supply, value=answer.value), answer.supply, answer.cost, to_closures


def _with_injections(rows: Rows, duals: Duals, others: Tensor) -> Tensor:
    """[S,T,C] from the others' output. Renewables that just break even give what the balance lacks."""
    injections = rows.injections
    place = torch.arange(injections.price.shape[-1], device=others.device)
    earning = earnings(rows, duals)
    used = injections.room * (earning > AT_THE_CAP * injections.price * (place >= injections.first_shed))
    undecided = injections.room * ((earning == 0) & (place < injections.renewables))
    lacking = rows.net_demand - total(torch.cat([others, used], -1) * rows.output[BALANCE])
    share = (lacking / total(undecided).clamp(min=1e-300)).clamp(0, 1)
    return torch.cat([others, used + share.unsqueeze(-1) * undecided], -1)


def _moved(problem: Relaxation, state: Ascent, lacking: Tensor, size: Tensor, is_first: Tensor) -> Ascent:
    """One step of Adam for every row, given what each lacks of its need, [S,T,P]."""
    rows = problem.rows
    sizes = problem.sizes
    old = state.prices
    # A negative price is that of the upper bound. At zero, only the bound that is missed counts.
    beyond_top = lacking + rows.spare
    of_range = torch.where(old < 0, beyond_top, lacking.clamp(min=0) + beyond_top.clamp(max=0))
    subgradient = torch.where((old > 0) | rows.spare.isinf(), lacking, of_range)
    subgradient = subgradient * (subgradient.abs() > NO_MISS)

    mean = sizes.momentum * state.subgradient + (1 - sizes.momentum) * subgradient
    square = sizes.memory * state.square + (1 - sizes.memory) * subgradient**2
    # A new round keeps the mean, which a subgradient near zero must not blow up.
    square = torch.where(is_first | (state.square == 0), torch.maximum(subgradient**2, mean**2), square)
    new = old + size * mean / (square.sqrt() + 1e-30)

    # L has corners, on which the optimum often lies: at zero, and at each renewable's price.
    new = new.masked_fill((rows.spare > 0) & (old * new < 0), 0)
    new[..., BALANCE] = _at_last_offer(rows, old[..., BALANCE, None], new[..., BALANCE, None])
    return state._replace(prices=admissible(rows, new), subgradient=mean, square=square)


def _at_last_offer(rows: Rows, old: Tensor, new: Tensor) -> Tensor:
    """[S,T] where a step of the price of energy [S,T,1] last crosses a renewable's, or else its end."""
    renewables = slice(rows.injections.renewables)
    offer = rows.injections.price[..., renewables]
    is_crossed = (rows.injections.room[..., renewables] > 0) & ((offer - old) * (offer - new) < 0)
    distance = pad(torch.where(is_crossed, (offer - new).abs(), torch.inf), (1, 0), value=1e300)
    return side_by_side(new, offer).gather(-1, distance.argmin(-1, keepdim=True))[..., 0]


def admissible(rows: Rows, prices: Tensor) -> Tensor:
    """Nearby prices [S,...,T,P] at which no miss of a row earns, so that L is finite."""
    prices = prices.clamp(torch.where(rows.spare.isinf(), 0.0, -rows.price), rows.price)

    # Shed load and missing reserve each ease the capacity row too, so its price shares their caps.
    balance, reserve, capacity = prices[..., :SYSTEM_ROWS].unbind(-1)
    energy_cap = rows.injections.price_cap[..., 0]
    reserve_cap = rows.price[..., RESERVE]
    balance = torch.minimum(balance - (balance + capacity - energy_cap).clamp(min=0) / 2, energy_cap)
    reserve = (reserve - (reserve + capacity - reserve_cap).clamp(min=0) / 2).clamp(min=0)
    if rows.allows_surplus:  # surplus is free, and counts as reserve
        balance = balance.clamp(min=0)
        reserve = torch.minimum(reserve, balance)
    prices[..., CAPACITY] = capacity.minimum(energy_cap - balance).minimum(reserve_cap - reserve)
    prices[..., BALANCE] = balance
    prices[..., RESERVE] = reserve

    # Rows that share one shortfall share its price.
    if rows.added is not None:
        own = prices[..., rows.added_places]
        cap = rows.price[..., rows.added_places]
        together = torch.zeros_like(own).scatter_add(-1, rows.added.owner, own).gather(-1, rows.added.owner)
        prices[..., rows.added_places] = torch.where(together > cap, own * (cap / together), own)
    return prices


def _ramp_step(
    problem: Relaxation, paid: UnitPrices, level: Tensor, lift: Tensor, ceiling: Tensor, size: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The ceilings that the units offer at these prices, and the next ramp prices, each [S,T,N]."""
    levels = problem.levels
    rises, falls = binding_ramps(problem.fleet, lift.shape[1])
    reachable = delayed(lift, 1) + at_level(levels.rise, level)
    lowest = delayed(lift - at_level(levels.fall, level), 1)
    earning = paid.reserve - paid.up
    indifferent = torch.where(rises, reachable.clamp(lift, ceiling), ceiling)
    ceiling = torch.where(earning > 0, ceiling, torch.where(earning < 0, lift, indifferent))
    size = size / ramp_span(problem).clamp(min=1e-9)
    up = (paid.up + size * (ceiling - reachable)).clamp(min=0)
    down = (paid.down + size * (lowest - lift)).clamp(min=0)
    return ceiling, up * rises, down * falls


def ramp_span(problem: Relaxation) -> Tensor:
    """[S,1,N] the MW against which a unit's missed ramps are measured."""
    return problem.fleet.span.amax(1, keepdim=True)
