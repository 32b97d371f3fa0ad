"""What the dispatch of a batch of commitments is solved from, and what it gives."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...compiled.fleet import Fleet, Ramps
from ...compiled.reach import enough_output, unlimited
from ...compiled.reduce import total
from ...compiled.rows import BALANCE, RESERVE, Rows
from ...compiled.scale import Scale, breach_price
from ...compiled.tree import side_by_side
from .lines import Lines, Others, Watched, with_lines

TOLERANCE = 1e-9  # of the cost
POWER_TOLERANCE = 1e-7  # MW by which a row or a ramp may be missed
MOST_ITERATIONS = 120


class Programme(NamedTuple):
    fleet: Fleet
    ramps: Ramps
    rows: Rows
    others: Others
    enough: Tensor  # [S,1,N] MW beyond which a unit is of no use
    wants_reserve: Tensor  # [S,T,1]
    price_scale: Tensor  # [S,1,1]
    power_scale: float
    lines: Lines | None = None

    @property
    def places(self) -> int:
        """W, for a network's rows in each period."""
        return 0 if self.lines is None else self.lines.rows.keys.shape[-1]

    @property
    def injectors(self) -> Tensor:
        return self.others.is_penalty[:0].long() if self.lines is None else self.lines.injectors

    @property
    def place_of_injectors(self) -> slice:
        """Among the others."""
        end = len(self.others.rows) - 2 * self.places
        return slice(end - len(self.injectors), end)


class Solution(NamedTuple):
    """For commitments [S,B,T,N]."""

    power: Tensor  # [S,B,T,N]
    others: Tensor  # [S,B,T,M]
    prices: Tensor  # [S,B,T,J] of the rows; at a corner, central among those that are optimal
    objective: Tensor  # [S,B] running costs and penalties, without the resources' base cost
    iterations: Tensor  # [S,B]
    converged: Tensor  # [S,B]
    storage: Tensor  # [S,B,T,K,4] the stores' plan
    values: Tensor  # [S,B,T,K] of a MWh that enters a store
    tolls: Tensor  # [S,B,T,W] on a MW in each of a network's rows


def store_count(programme: Programme) -> int:
    return 0 if programme.rows.stores is None else len(programme.rows.stores.cyclic)


def programme_of(
    fleet: Fleet,
    rows: Rows,
    scale: Scale,
    breach: Tensor | None = None,
    watched: Watched | None = None,
) -> Programme:
    """Missing a hard row costs breach [S,1,1] per MW; by default, more than any true marginal cost."""
    enough = enough_output(fleet, rows)
    most = torch.minimum(fleet.p_max, enough)
    breach = breach_price(fleet, rows, scale.price) * scale.price if breach is None else breach
    others = _others(rows, most, breach)
    lines = None
    if watched is not None:
        others, lines = with_lines(rows, others, watched, most, breach)
    return Programme(
        fleet=fleet,
        ramps=fleet.ramps or unlimited(fleet),
        rows=rows,
        others=others,
        enough=enough,
        wants_reserve=(rows.need[..., RESERVE, None] > 0) | rows.has_own_rows,
        price_scale=scale.price,
        power_scale=scale.power,
        lines=lines,
    )


def _others(rows: Rows, most: Tensor, breach: Tensor) -> Others:
    """`most` [S,T,N] bounds each unit's output plus reserve."""
    count = len(rows.output)
    identity = torch.eye(count, dtype=most.dtype, device=most.device)
    is_balance = identity[BALANCE] > 0
    weights = torch.maximum(rows.output.abs(), rows.reserve)
    most_given = torch.stack([total(most * weight) for weight in weights], -1)
    most_given = most_given + rows.allows_surplus * identity[RESERVE] * rows.most.abs().unsqueeze(-1)
    if rows.stores is not None:
        most_given = most_given + identity[BALANCE] * rows.stores.most_supply.unsqueeze(-1)
        most_given = most_given + rows.allows_surplus * identity[RESERVE] * most_given[..., BALANCE, None]
    room = (rows.need.abs() + most_given + 1).expand(rows.need.shape)

    # Missing demand costs more than missing any other row, so that reserve is spent first.
    dear = breach * (1 + is_balance)
    hard = rows.price.isinf()
    forbids_surplus = is_balance & (not rows.allows_surplus)
    excess = -identity
    excess[BALANCE, RESERVE] = float(rows.allows_surplus)
    offers = rows.resources.room.shape[-1]
    others = Others(
        rows=torch.cat([identity, excess, identity[BALANCE].expand(offers, -1)]),
        room=torch.cat([room, 2 * room, rows.resources.room], -1),
        price=side_by_side(torch.where(hard, dear, rows.price), dear * forbids_surplus, rows.resources.price),
        is_penalty=torch.cat([hard[0, 0], forbids_surplus, hard.new_zeros(offers)]),
    )
    if (sheddable := rows.most_shortfall) is None:
        return others
    return Others(
        rows=torch.cat([others.rows, identity[BALANCE, None]]),
        room=side_by_side(sheddable.unsqueeze(-1), others.room[..., 1:], room[..., :1]),
        price=side_by_side(others.price, dear[..., :1]),
        is_penalty=torch.cat([others.is_penalty, hard.new_ones(1)]),
    )
