"""The Lagrangian lower bound, and the ascent that raises it. Everything here is float64.

Each coupling row is relaxed with a price a period, and so is one that they imply: capacity for
demand plus reserve. Ramps within a run are relaxed with a price a unit and period. The units then
separate, and any prices y that no shortfall undercuts give a valid bound:

    L(y) = Σ rows y·need + Σ resources room·min(offer − y[balance], 0) + Σ units cheapest trajectory
           + Σ stores cheapest plan

lines.py adds a network.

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
from ...compiled.rows import BALANCE, RESERVE, Rows
from ...compiled.sharing import Sharing
from ...compiled.spells import delayed
from ...compiled.tree import side_by_side
from ...compiled.watch import LineRows
from ..trajectory.definition import Rules, best_trajectory
from .lines import TOLL_RATE, Tolled, admissible_tolls, earnings, tolled
from .stores import best_plans, first_cycle_price, hours_of

CAPACITY = -1  # the implied row comes last
SAMPLES = 32  # of the units' answers, kept from the later part of the ascent
ROUNDING = 1e-13  # of the size of the terms, taken off the bound


class StepSizes(NamedTuple):
    """How the ascent steps; tensors without axes."""

    first_rate: Tensor
    decay: Tensor  # the logarithm of the factor by which the rate falls each iteration
    momentum: Tensor
    memory: Tensor  # of the squared slopes
    ramp_rate: Tensor  # relative to the rate of the rows' prices
    sample_stride: Tensor
    supply_memory: Tensor


class Relaxation(NamedTuple):
    fleet: Fleet
    rows: Rows  # with the implied one
    rules: Rules
    levels: Levels
    price_scale: Tensor  # [S,1,1]
    sizes: StepSizes
    bias: Tensor  # [S,T,N] on being on. Unless it is zero, the ascent gives no bound
    keys: Tensor  # [S,R]; the ascent draws nothing, but the engine reads its device here
    sharing: Sharing | None = None  # with it, a shared unit has the same rules in every scenario
    lines: LineRows | None = None  # on a network


class Ascent(NamedTuple):
    prices: Tensor  # [S,T,J]
    slope: Tensor  # [S,T,J] running mean
    square: Tensor  # [S,T,J] running mean
    up: Tensor  # [S,T,N], or [S,T,1] without ramps
    down: Tensor
    bound: Tensor  # [S] the best so far; under sharing, that of the weighted mean in each
    samples: Tensor  # [S,SAMPLES,T,N]
    supply: Tensor  # [S,T] of the stores, as a running mean
    value: Tensor  # [S,T,K] of a MWh in each store, at the last prices that they answered
    cycle: Tensor  # [S,K,3] the price of a cyclic store's initial energy, and its slope and square
    tolls: Tensor  # [S,T,W,3] the same for each of a network's rows
    output: Tensor  # [S,T,C] on a network, the sum over the steps so far


def with_capacity_row(rows: Rows) -> Rows:
    """Σ (P + R) + stores ≥ least + reserve. With it, a price on headroom does not move the outputs."""
    everyone = torch.ones_like(rows.output[:1])
    need = rows.least + rows.need[..., RESERVE]
    return rows._replace(
        output=torch.cat([rows.output, everyone]),
        reserve=torch.cat([rows.reserve, everyone]),
        need=torch.cat([rows.need, need.unsqueeze(-1)], -1),
        price=torch.cat([rows.price, rows.price[..., : RESERVE + 1].amin(-1, keepdim=True)], -1),
    )


def start(problem: Relaxation) -> Ascent:
    """Begin at the full-load cost of the last unit or resource that a merit order needs."""
    fleet = problem.fleet
    rows = problem.rows
    lines = problem.lines
    full_load = fuel_cost(fleet.convex, fleet.p_max) / fleet.p_max.clamp(min=1e-9)
    merit = side_by_side(rows.resources.price, full_load).cpu()
    size = side_by_side(rows.resources.room, fleet.p_max * ~fleet.must_rest).cpu()
    merit, size = torch.broadcast_tensors(merit, size)
    merit, order = merit.sort(stable=True)
    too_little = size.gather(-1, order).cumsum(-1) < rows.most_without_stores.cpu().unsqueeze(-1)
    last = too_little.sum(-1, keepdim=True).clamp(max=merit.shape[-1] - 1)
    price = merit.expand(too_little.shape).gather(-1, last)[..., 0].to(rows.need.device)

    prices = torch.zeros_like(rows.need)
    prices[..., BALANCE] = price * (rows.most_without_stores > 0)
    scenarios, periods = rows.most.shape
    units = len(fleet.rating)
    ramps = price.new_zeros(scenarios, periods, 1 if fleet.ramps is None else units)
    cycle_price = (
        price[:, :0] if rows.stores is None else first_cycle_price(rows.stores, prices[..., BALANCE])
    )
    return Ascent(
        prices=admissible(rows, prices),
        slope=torch.zeros_like(prices),
        square=torch.zeros_like(prices),
        up=ramps,
        down=ramps.clone(),
        bound=price.new_full((scenarios,), -math.inf),
        samples=price.new_zeros(scenarios, SAMPLES, periods, units, dtype=torch.bool),
        supply=torch.zeros_like(price),
        value=price.new_zeros(scenarios, periods, cycle_price.shape[1]),
        cycle=pad(cycle_price.unsqueeze(-1), (0, 2)),
        tolls=price.new_zeros(scenarios, periods, 0 if lines is None else lines.keys.shape[-1], 3),
        output=price.new_zeros(scenarios, periods, 0 if lines is None else lines.shift.shape[1]),
    )


def system_value(rows: Rows, prices: Tensor) -> Tensor:
    """What prices [S,...,T,J] charge for the needs, less what the resources earn: [S,...,T]."""
    resources = rows.without_resources().resources
    earned = resources.room * (prices[..., BALANCE, None] - resources.price).clamp(min=0)
    return total(prices * rows.need) + resources.base_cost[..., 0] - total(earned)


def unit_prices(rows: Rows, prices: Tensor, up: Tensor, down: Tensor) -> UnitPrices:
    """What the rows' prices [S,...,T,J] pay each unit for a MW of output, and of reserve."""
    alike = len(rows.output) == RESERVE + 2 and not rows.bars_reserve

    def paid(coefficients: Tensor) -> Tensor:
        weights = coefficients[:, :1] if alike else coefficients
        parts = [prices[..., row, None] * weight for row, weight in enumerate(weights)]
        return sum(parts[1:], parts[0])

    return UnitPrices(paid(rows.output), paid(rows.reserve), up, down)


def step(problem: Relaxation, state: Ascent, iteration: Tensor) -> Ascent:
    """Let every unit answer the prices, note the bound, and move the prices as Adam would."""
    fleet, rows, rules, levels, price_scale, sizes, bias, _, sharing, lines = problem
    paid = unit_prices(rows, state.prices, state.up, state.down)
    tolled = tolled_by(problem, state)
    if tolled is not None:
        paid = paid._replace(energy=paid.energy - tolled.units)
    cost, lift = net_cost(fleet, levels, paid)
    cost = cost + bias.unsqueeze(1)
    if sharing is not None:
        cost = torch.where(sharing.is_shared, sharing.mean(cost), cost)
    on, value = best_trajectory(rules, cost)
    rate = sizes.first_rate * torch.exp(sizes.decay * iteration)
    supplies = state.prices[..., :0]
    if rows.stores is not None:
        state, supplies, of_stores = _stores_step(problem, state, iteration, rate, tolled)
        value = torch.cat([value, of_stores], -1)
    charged = system_value(rows, state.prices)
    if rows.grid is not None and tolled is not None:
        earning = earnings(rows.grid.injectors, state.prices, tolled.injectors)
        used = rows.grid.injectors.room * (earning > 0)
        charged = charged + tolled.value - total(used * earning)
    bound = total(value) + total(charged) - ROUNDING * (total(value.abs()) + total(charged.abs()))
    if sharing is not None:
        bound = sharing.mean(bound)

    level = level_of(on, rules.initially_on, cost.shape[1])
    lift = at_level(lift, level)
    ceiling = at_level(levels.ceiling, level)
    size = rate * (price_scale + total(state.prices.abs()).unsqueeze(-1))
    up = state.up
    down = state.down
    if fleet.ramps is not None:
        ceiling, up, down = _ramp_step(problem, paid, level, lift, ceiling, sizes.ramp_rate * size)
    power = lift + fleet.p_min * on
    bare = rows.without_resources()
    slope = _shortfalls(bare, state.prices, power, ceiling - lift, total(supplies))
    if rows.grid is not None and lines is not None:
        slope[..., BALANCE] -= total(used * rows.grid.injectors.on_balance)
        slope[..., CAPACITY] -= total(used * rows.grid.injectors.is_shedding)
        state = _tolls_step(problem, lines, state, rate, torch.cat([power, supplies, used], -1))
    move, mean, square = _adam(sizes, iteration == 0, slope, state.slope, state.square)
    prices = admissible(rows, _snapped(bare, state.prices, state.prices + size * move))

    slot = iteration // sizes.sample_stride.long() % SAMPLES
    kept = (torch.arange(SAMPLES, device=on.device) == slot) | (iteration == 0)
    samples = torch.where(kept[:, None, None], on.unsqueeze(1), state.samples)
    return Ascent(prices, mean, square, up, down, torch.maximum(state.bound, bound), samples, *state[-5:])


def tolled_by(problem: Relaxation, state: Ascent) -> Tolled | None:
    if problem.lines is None or problem.rows.grid is None:
        return None
    return tolled(problem.rows.grid, problem.lines, state.tolls[..., 0])


def _tolls_step(problem: Relaxation, lines: LineRows, state: Ascent, rate: Tensor, output: Tensor) -> Ascent:
    tolls, *means = state.tolls.unbind(-1)
    move, *means = _adam(problem.sizes, means[1] == 0, lines.given(output) - lines.headroom, *means)
    tolls = admissible_tolls(lines, tolls + TOLL_RATE * rate * (problem.price_scale + tolls.abs()) * move)
    return state._replace(tolls=torch.stack([tolls, *means], -1), output=state.output + output)


def _adam(
    sizes: StepSizes, is_first: Tensor, slope: Tensor, mean: Tensor, square: Tensor
) -> tuple[Tensor, ...]:
    """The step as a share of the step size, and the running means."""
    mean = sizes.momentum * mean + (1 - sizes.momentum) * slope
    square = sizes.memory * square + (1 - sizes.memory) * slope * slope
    # A new round keeps the mean, which a slope near zero must not blow up.
    square = torch.where(is_first, torch.maximum(slope * slope, mean * mean), square)
    return mean / (square.sqrt() + 1e-30), mean, square


def _stores_step(
    problem: Relaxation, state: Ascent, iteration: Tensor, rate: Tensor, tolled: Tolled | None
) -> tuple[Ascent, Tensor, Tensor]:
    """The state with the stores' part moved on, their supply [S,T,K], and their net costs [S,K]."""
    stores = problem.rows.stores
    assert stores is not None
    price, *means = state.cycle.unbind(-1)
    paid = (state.prices[..., BALANCE] + state.prices[..., CAPACITY]).unsqueeze(-1)
    answer = best_plans(stores, paid if tolled is None else paid - tolled.stores, price)
    move, *means = _adam(problem.sizes, iteration == 0, answer.overdrawn, *means)
    price = price + rate * (problem.price_scale[:, 0] / hours_of(stores) + price.abs()) * move
    weight = torch.where(iteration == 0, 1.0, 1 - problem.sizes.supply_memory)
    supply = state.supply + weight * (total(answer.supply) - state.supply)
    state = state._replace(supply=supply, value=answer.value, cycle=torch.stack([price, *means], -1))
    return state, answer.supply, answer.cost


def _shortfalls(rows: Rows, prices: Tensor, power: Tensor, held: Tensor, stored: Tensor | float) -> Tensor:
    """[S,T,J] by how much the answers miss each row, which is the slope of L."""
    given = [total(power * a + held * b) for a, b in zip(rows.output, rows.reserve, strict=True)]
    for row in (BALANCE, CAPACITY):
        given[row] = given[row] + stored
    short = rows.need - torch.stack(given, -1)
    resources = rows.resources
    cheaper = total(resources.room * (resources.price < prices[..., BALANCE, None]))
    no_dearer = total(resources.room * (resources.price <= prices[..., BALANCE, None]))
    lacking = short[..., BALANCE] - short[..., BALANCE].clamp(cheaper, no_dearer)
    return torch.cat([lacking.unsqueeze(-1), short[..., RESERVE:]], -1)


def _snapped(rows: Rows, before: Tensor, prices: Tensor) -> Tensor:
    """A resource puts a corner at its price, and the optimum often lies on it: stop at the last."""
    old = before[..., BALANCE]
    new = landed = prices[..., BALANCE]
    for offer, room in zip(rows.resources.price.unbind(-1), rows.resources.room.unbind(-1), strict=True):
        crossed = (room > 0) & ((offer - old) * (offer - new) < 0)
        is_last = (new > old) | (landed == new)  # the offers rise
        landed = torch.where(crossed & is_last, offer, landed)
    return torch.cat([landed.unsqueeze(-1), prices[..., RESERVE:]], -1)


def admissible(rows: Rows, prices: Tensor) -> Tensor:
    """Nearby prices [S,...,T,J] at which no shortfall or surplus earns, so that L is finite.

    A shortfall of demand or of reserve also eases the capacity row, so they share its cap.
    """
    capacity = prices[..., CAPACITY].clamp(min=0)
    shared = []
    for row in (BALANCE, RESERVE):
        cap = rows.price[..., row]
        excess = (prices[..., row] + capacity - cap).clamp(min=0)
        shared.append(torch.minimum(prices[..., row] - excess / 2, cap))
    balance = shared[BALANCE]
    reserve = shared[RESERVE].clamp(min=0)
    if rows.allows_surplus:  # surplus is free, and counts as reserve
        balance = balance.clamp(min=0)
        reserve = torch.minimum(reserve, balance)
    capacity = torch.minimum(capacity, rows.price[..., BALANCE] - balance)
    capacity = torch.minimum(capacity, rows.price[..., RESERVE] - reserve)
    own = torch.minimum(prices.clamp(min=0), rows.price)[..., RESERVE + 1 : CAPACITY]
    return torch.cat([balance.unsqueeze(-1), reserve.unsqueeze(-1), own, capacity.unsqueeze(-1)], -1)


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
