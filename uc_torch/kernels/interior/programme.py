"""What the dispatch of a batch of commitments is solved from, and what it gives."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...compiled.fleet import Fleet, Ramps
from ...compiled.reach import enough_output, unlimited
from ...compiled.reduce import total
from ...compiled.rows import BALANCE, CAPACITY, RESERVE, SYSTEM_ROWS, Rows, weighted_sums
from ...compiled.scale import Scale
from ...compiled.tree import side_by_side

TOLERANCE = 1e-9  # of the cost
POWER_TOLERANCE = 1e-7  # MW by which a row or a ramp may be missed
MOST_ITERATIONS = 120


class Equations(NamedTuple):
    """The P rows of a period that the dispatch can move, in the order in which it eliminates them.

    The first are `dense`: the balance, and those that count reserve. With the others that hold period by
    period, they make the `band`. Rows over longer blocks come last, as its border.
    """

    place: Tensor  # [P] in the table
    form: Tensor  # [S,T,P] in `output`; an empty place has the first, which is zero
    output: Tensor  # [Q,C] with only those injections that are in use
    reserve: Tensor  # [dense,N]
    owner: Tensor  # [S,T,P] the place whose shortfall each has
    closes: Tensor  # [1,T,P]
    dense: int
    band: int


class Others(NamedTuple):
    """The M variables beside units and stores, each between zero and its room.

    The injections come first. Then slacks make each row an equation: its shortfall, then what it has to
    spare, and for a row with two bounds its excess.
    """

    room: Tensor  # [S,T,M]
    price: Tensor  # [S,T,M]
    is_penalty: Tensor  # [M] whether it breaks a rule
    injections: Tensor  # those that are in use
    slack_place: Tensor  # of each slack, among the equations


class Programme(NamedTuple):
    fleet: Fleet
    ramps: Ramps
    rows: Rows
    equations: Equations
    others: Others
    enough: Tensor  # [S,1,N] MW beyond which a unit is of no use
    wants_reserve: Tensor  # [S,T,1]
    price_scale: Tensor  # [S,1,1]
    power_scale: float

    @property
    def store_count(self) -> int:
        return 0 if self.rows.stores is None else len(self.rows.stores.cyclic)

    def need_of(self, running: Tensor) -> Tensor:
        """[S,B|1,T,P] what the equations need of the dispatch of running [S,B,T,N]."""
        need = self.rows.need[:, None]
        if self.rows.counts_bits:
            given = self.rows.of_bits(running, self.fleet.switching.initially_on[:, None])
            need = need - pad(given, (0, need.shape[-1] - given.shape[-1]))
        return need[..., self.equations.place]


class Optimum(NamedTuple):
    """The cheapest dispatch of commitments [S,B,T,N]."""

    power: Tensor  # [S,B,T,N]
    others: Tensor  # [S,B,T,M]
    prices: Tensor  # [S,B,T,P] of the equations; at a corner, central among those that are optimal
    objective: Tensor  # [S,B] running costs and penalties, without the injections' base cost
    iterations: Tensor  # [S,B]
    converged: Tensor  # [S,B]
    storage: Tensor  # [S,B,T,K,4] the stores' plan
    values: Tensor  # [S,B,T,K] of a MWh that enters a store


def programme_of(
    fleet: Fleet, rows: Rows, scale: Scale, penalty: Tensor, in_use: Tensor | None = None
) -> Programme:
    """Missing a hard row costs penalty [S,1,1] a MW. Only the injections `in_use` [S,T,I] may give."""
    room = rows.injections.room if in_use is None else rows.injections.room * in_use
    used = torch.arange(room.shape[-1], device=room.device)
    if in_use is not None:
        used = used[(room > 0).flatten(0, 1).any(0)]
    first_injection = rows.output.shape[1] - room.shape[-1]
    assets = torch.cat([torch.arange(first_injection, device=room.device), first_injection + used])
    equations = _equations(rows, assets)

    enough = enough_output(fleet, rows)
    stored = [] if rows.stores is None else [rows.stores.each_most_supply]
    most = side_by_side(torch.minimum(fleet.p_max, enough), *stored, room[..., used])
    slacks = _slacks(rows, equations, _widest(rows, assets, most), penalty)
    return Programme(
        fleet=fleet,
        ramps=fleet.ramps or unlimited(fleet),
        rows=rows,
        equations=equations,
        others=slacks._replace(
            room=side_by_side(room[..., used], slacks.room),
            price=side_by_side(rows.injections.price[..., used], slacks.price),
            is_penalty=pad(slacks.is_penalty, (len(used), 0)),
            injections=used,
        ),
        enough=enough,
        wants_reserve=(rows.need[..., RESERVE, None] > 0) | (equations.dense > RESERVE + 1),
        price_scale=scale.price,
        power_scale=scale.power,
    )


def _equations(rows: Rows, assets: Tensor) -> Equations:
    own = len(rows.output)
    every = torch.arange(rows.need.shape[-1], device=assets.device)
    is_dense = (every[:own] <= RESERVE) | (rows.reserve != 0).any(1)
    is_moved = (is_dense | rows.moves_with_dispatch) & (every[:own] != CAPACITY)
    in_border = ~rows.closes[0, :, :own].all(0)
    dense, sparse, border = (
        every[:own][is_moved & kind] for kind in (is_dense, ~is_dense & ~in_border, in_border)
    )
    place = torch.cat([dense, sparse, every[own:], border])

    output = pad(rows.output[:, assets], (0, 0, 1, 0))
    form = 1 + every[None, None]
    owner = torch.arange(len(place), device=assets.device)[None, None]
    if (added := rows.added) is not None:
        output = torch.cat([output, added.output[1:, assets]])
        form = side_by_side(form[..., :own], (own + added.form) * (added.form > 0))
        before, _, after = owner.split([len(dense) + len(sparse), added.owner.shape[-1], len(border)], -1)
        owner = side_by_side(before, before.shape[-1] + added.owner, after)
    closes = rows.closes[:1, :, place]
    band = len(place) - len(border)
    return Equations(place, form[..., place], output, rows.reserve[dense], owner, closes, len(dense), band)


def _widest(rows: Rows, assets: Tensor, most: Tensor) -> Tensor:
    """[S,T,P] more than any miss of each row of the table, where the assets give at most most [S,T,C]."""
    reserve = pad(rows.reserve, (0, len(assets) - rows.reserve.shape[1]))
    given = weighted_sums(most, torch.maximum(rows.output[:, assets].abs(), reserve))
    given = given + total(rows.on.abs() + rows.starts.abs())
    if rows.allows_surplus:
        given[..., RESERVE] += given[..., BALANCE] + rows.net_demand.abs()
    if (added := rows.added) is not None:
        of_added = rows._replace(added=added._replace(output=added.output[:, assets].abs())).of_added(most)
        given = torch.cat([given, of_added], -1)
    return rows.block_total(given + rows.need.abs()) + 1


def _slacks(rows: Rows, equations: Equations, widest: Tensor, penalty: Tensor) -> Others:
    """A block's slacks stand in its last period."""
    widest, spare, price = (values[..., equations.place] for values in (widest, rows.spare, rows.price))
    widest = widest * (equations.closes & (equations.form > 0))
    every = torch.arange(len(equations.place), device=widest.device)
    is_hard = price.isinf()
    # Missing demand costs more than missing any other row, so that reserve is spent first.
    price = torch.where(is_hard, penalty * (1 + (every == BALANCE)), price)
    shortfall = torch.zeros_like(widest).scatter_reduce(-1, equations.owner.expand_as(widest), widest, "amax")
    is_equation = spare == 0
    to_spare = torch.where(is_equation, 2 * widest, torch.minimum(2 * widest, spare))
    is_limit = (equations.place >= SYSTEM_ROWS) & (equations.place < len(rows.output))
    ranged = every[is_limit & spare[0, 0].isfinite()]
    slack_place = torch.cat([every, every, ranged])
    return Others(
        room=side_by_side(shortfall, to_spare, (2 * widest * ~is_equation)[..., ranged]),
        price=side_by_side(price, price * is_equation, price[..., ranged]),
        is_penalty=is_hard.flatten(0, 1).any(0)[slack_place],
        injections=every[:0],
        slack_place=slack_place,
    )
