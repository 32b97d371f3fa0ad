"""The dispatch of given commitments as bounded variables, links along time, and coupling rows."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from ...compiled.cost import fuel_cost, marginal_cost
from ...compiled.ranges import range_of
from ...compiled.reduce import total
from ...compiled.rows import BALANCE, RESERVE, block_total
from ...compiled.spells import delayed
from ...compiled.stores import CHARGE, ENERGY, Stores
from ...compiled.tree import lined_up
from .programme import Programme

NO_ROOM = 1e-9  # MW


class Cells(NamedTuple):
    """[S,B,T,N] unless stated, where N counts the units and then the other variables.

    A cell's output is counted from its floor.
    """

    floor: Tensor  # MW
    ceiling: Tensor  # of output plus reserve
    linked: Tensor  # whether a ramp from the period before can bind
    limits: Tensor  # [S,B,T,N,4] the right sides of its link
    width: Tensor  # [S,B,T,N,G] of its segments
    cost: Tensor  # [S,B,T,N,G] their slopes where they begin
    curvature: Tensor  # [S,B,T,N,G]
    real: Tensor  # [S,B,T,N,4+2G] which bounds are no dummies
    on_output: Tensor  # [S,T,P,N]
    on_reserve: Tensor  # [P,N]
    closes: Tensor  # [T,P] whether a period ends its block
    is_penalty: Tensor  # [N]
    need: Tensor  # [S,B,T,P] beyond the floors
    fixed_cost: Tensor  # [S,B] at the floors
    # The last 4K cells are the stores' flows and levels, and their equations are the last K rows.
    gain: Tensor  # [S,1,T,K,4] in the equation of the same period
    keep: Tensor  # [S,1,T,K] of the level in the period before, which for the first is the last

    def folded(self, by_row: Tensor) -> Tensor:
        """by_row [...,T,P] with each block's sum in its last period, and zero in its others."""
        return block_total(self.closes, by_row) * self.closes

    def to_rows(self, output: Tensor, reserve: Tensor) -> Tensor:
        """[...,T,P], folded."""
        given = torch.einsum("stpn,...sbtn->...sbtp", self.on_output, output) + reserve @ self.on_reserve.T
        if count := self.keep.shape[-1]:
            plan = output[..., -4 * count :].unflatten(-1, (count, 4))
            kept = total(self.gain * plan) + self.keep * plan[..., ENERGY].roll(1, -2)
            given = given + pad(kept, (given.shape[-1] - count, 0))
        return self.folded(given)

    def output_price(self, prices: Tensor) -> Tensor:
        """[...,T,N] what the rows' prices pay each cell. A block's price stands in its last period."""
        paid = torch.einsum("stpn,...sbtp->...sbtn", self.on_output, block_total(self.closes, prices))
        if not (count := self.keep.shape[-1]):
            return paid
        value = prices[..., -count:]
        own = self.gain * value.unsqueeze(-1) + pad(
            (self.keep * value).roll(-1, -2).unsqueeze(-1), (ENERGY, 0)
        )
        return paid + pad(own.flatten(-2), (paid.shape[-1] - 4 * count, 0))


class Leeway(NamedTuple):
    """In MW above Pmin, each [S,B,T,N]."""

    floor: Tensor
    top: Tensor
    ceiling: Tensor
    rise: Tensor
    fall: Tensor


def _ranges(programme: Programme, running: Tensor) -> Leeway:
    """Carry the limits forward and back along the ramps.

    A ramp that the unit cannot follow is widened until it can; the check then reports it.
    """
    fleet, ramps, enough = lined_up((programme.fleet, programme.ramps, programme.enough), 1)
    floor, top, ceiling, continues = range_of(fleet, ramps, running)
    ceiling = torch.minimum(ceiling, enough - fleet.p_min).clamp(min=0) * running
    top = torch.minimum(top.clamp(min=0), ceiling)
    floor = torch.minimum(floor, top)
    rise = torch.where(continues, ramps.rise, torch.inf)
    fall = torch.where(continues, ramps.fall, torch.inf)
    low = high = torch.zeros_like(floor[:, :, 0])
    for t in range(running.shape[2]):
        rise[:, :, t] = torch.maximum(rise[:, :, t], floor[:, :, t] - high)
        fall[:, :, t] = torch.maximum(fall[:, :, t], low - top[:, :, t])
        floor[:, :, t] = low = torch.maximum(floor[:, :, t], low - fall[:, :, t])
        top[:, :, t] = high = torch.maximum(torch.minimum(top[:, :, t], high + rise[:, :, t]), low)
    for t in reversed(range(running.shape[2] - 1)):
        floor[:, :, t] = (floor[:, :, t + 1] - rise[:, :, t + 1]).clamp(floor[:, :, t], top[:, :, t])
        top[:, :, t] = (top[:, :, t + 1] + fall[:, :, t + 1]).clamp(floor[:, :, t], top[:, :, t])
    holds = (programme.equations.reserve > 0).any(0) & programme.wants_reserve[:, None]
    ceiling = torch.maximum(torch.minimum(ceiling, delayed(top, 1) + rise), top)
    return Leeway(floor, top, torch.where(holds, ceiling, top), rise, fall)


def cells_of(programme: Programme, running: Tensor) -> Cells:
    fleet, rows, others = lined_up((programme.fleet, programme.rows, programme.others), 1)
    floor, top, ceiling, rise, fall = _ranges(programme, running)
    floor_before = delayed(floor, 1)
    top_before = delayed(top, 1)
    linked = (ceiling - floor_before > rise + NO_ROOM) | (top_before - floor > fall + NO_ROOM)

    # A limit that cannot bind is brought near, and all are eased by a hair to leave an interior.
    room = ceiling - floor
    room_before = top_before - floor_before
    shift = floor - floor_before
    limits = (
        room,
        torch.minimum(rise - shift, 2 * room + room_before),
        torch.minimum(fall + shift, room + 2 * room_before),
    )

    # A quadratic cost is one more segment, at its slope at the floor.
    convex = fleet.convex
    lowest = fleet.p_min + floor
    begin = torch.maximum(convex.start, lowest.unsqueeze(-1))
    end = torch.minimum(convex.start + convex.width, (fleet.p_min + top).unsqueeze(-1))
    smooth = (top - floor) * (convex.width.sum(1) == 0)
    width = torch.cat([smooth.unsqueeze(-1), end - begin], -1)
    cost = torch.cat([marginal_cost(convex, lowest).unsqueeze(-1), convex.slope.expand_as(begin)], -1)
    curvature = pad(2 * convex.quadratic.unsqueeze(-1), (0, begin.shape[-1])).expand_as(width)
    fixed_cost = fuel_cost(convex, lowest)
    if convex.export_limit is not None and convex.surcharge is not None:  # each segment is split there
        limit = convex.export_limit.unsqueeze(-1)
        width = width.clamp(min=0)
        below = torch.minimum((limit - torch.cat([lowest.unsqueeze(-1), begin], -1)).clamp(min=0), width)
        cost = torch.cat([cost, cost + curvature * below + convex.surcharge.unsqueeze(-1)], -1)
        width = torch.cat([below, width - below], -1)
        curvature = torch.cat([curvature, curvature], -1)

    count = len(others.is_penalty)
    equations = programme.equations
    plane = programme.rows.need.shape[:2]
    first_injection = running.shape[-1] + programme.store_count
    of_assets = equations.output[equations.form].expand(*plane, -1, -1)
    of_units, of_stores, of_injections = of_assets.tensor_split([running.shape[-1], first_injection], -1)
    on_output = torch.cat([of_units, of_injections, _of_slacks(programme).expand(*plane, -1, -1)], -1)

    def with_others(values: Tensor, theirs: Tensor) -> Tensor:
        """Each of them has a single segment."""
        theirs = pad(theirs.expand(*running.shape[:3], count).unsqueeze(-1), (0, values.shape[-1] - 1))
        return torch.cat([values, theirs], -2)

    width = with_others(width, others.room)
    width = torch.where(width > NO_ROOM, width, 0.0)
    linked = pad(linked, (0, count))
    cells = Cells(
        floor=pad(lowest * running, (0, count)),
        ceiling=pad(room, (0, count)),
        linked=linked,
        limits=pad(torch.stack(limits, -1) + 10 * NO_ROOM, (1, 0, 0, count)),
        width=width,
        cost=with_others(cost, others.price),
        curvature=pad(curvature, (0, 0, 0, count)),
        real=torch.cat([linked.unsqueeze(-1).expand(*linked.shape, 4), width > 0, width > 0], -1),
        on_output=on_output,
        on_reserve=pad(equations.reserve, (0, count, 0, len(equations.place) - equations.dense)),
        closes=equations.closes[0],
        is_penalty=pad(others.is_penalty, (running.shape[-1], 0)),
        need=programme.need_of(running) - torch.einsum("stpn,sbtn->sbtp", of_units, lowest * running),
        fixed_cost=total((fixed_cost * running).flatten(2)),
        gain=room.new_zeros(1, 1, 1, 0, 4),
        keep=room.new_zeros(1, 1, 1, 0),
    )
    cells = cells if rows.stores is None else _with_stores(cells, rows.stores, of_stores)
    return cells._replace(need=cells.folded(cells.need))


def _of_slacks(programme: Programme) -> Tensor:
    """[S,T,P,slacks] their coefficients."""
    equations = programme.equations
    places = len(equations.place)
    short, over = programme.others.slack_place.tensor_split([places])
    of_excess = -one_hot(over, places).T.double()
    of_excess[RESERVE, BALANCE] = float(programme.rows.allows_surplus)  # surplus counts as reserve
    of_shortfall = (equations.owner.unsqueeze(-1) == short).double()
    return torch.cat([of_shortfall, of_excess.expand(*of_shortfall.shape[:2], -1, -1)], -1)


def _with_stores(cells: Cells, stores: Stores, on_supply: Tensor) -> Cells:
    """`on_supply` [S,T,P,K] are their coefficients. A level's limits are eased by a hair too."""
    count = len(stores.cyclic)
    plane = cells.floor.shape[:3]
    floor = stores.floor - 10 * NO_ROOM

    def joined(flows: Tensor, level: Tensor) -> Tensor:
        return torch.cat([flows.expand(*plane, count, 3), level.expand(*plane, count).unsqueeze(-1)], -1)

    def one_segment(values: Tensor) -> Tensor:
        return pad(values.flatten(-2).unsqueeze(-1), (0, cells.width.shape[-1] - 1))

    def more(values: Tensor, axis: int = -1) -> Tensor:
        return pad(values, (0, 0) * (-1 - axis) + (0, 4 * count))

    width = one_segment(joined(stores.room * (stores.room > NO_ROOM), stores.top - floor + 10 * NO_ROOM))
    is_first = torch.arange(plane[2], device=floor.device)[:, None] == 0
    opens = is_first & ~stores.cyclic
    before = torch.where(opens, stores.initial, floor.roll(1, -2))
    need = cells.need - total(on_supply[:, None] * stores.room[..., None, :, CHARGE])
    on_flows = (on_supply.unsqueeze(-1) * floor.new_tensor([-1, 1, 0, 0])).flatten(-2)
    on_output = torch.cat([cells.on_output, on_flows], -1)
    return Cells(
        floor=torch.cat([cells.floor, joined(0 * stores.room, floor).flatten(-2)], -1),
        ceiling=more(cells.ceiling),
        linked=more(cells.linked),
        limits=more(cells.limits, -2),
        width=torch.cat([cells.width, width], -2),
        cost=torch.cat([cells.cost, one_segment(joined(stores.cost, stores.holding_cost))], -2),
        curvature=more(cells.curvature, -2),
        real=torch.cat([cells.real, pad(torch.cat([width > 0] * 2, -1), (4, 0))], -2),
        on_output=pad(on_output, (0, 0, 0, count)),
        on_reserve=pad(more(cells.on_reserve), (0, 0, 0, count)),
        closes=pad(cells.closes, (0, count), value=True),
        is_penalty=more(cells.is_penalty),
        need=torch.cat([need, (floor - stores.keep * before - stores.inflow).expand(*plane, count)], -1),
        fixed_cost=cells.fixed_cost + total((stores.holding_cost * floor).flatten(2)),
        gain=pad(stores.gain, (0, 1), value=-1.0),
        keep=stores.keep * ~opens,
    )
