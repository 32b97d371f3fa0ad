"""A network's part in a dispatch: the watched rows, and the variables that come with them."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from ...compiled.rows import BALANCE, Rows
from ...compiled.tree import side_by_side
from ...compiled.watch import NO_KINK, Kinks, LineRows


class Others(NamedTuple):
    """The M variables beside the units, each between zero and its room. They make every row an equation.

    In order: each row's shortfall, each row's excess, and the resources. With stores and shedding,
    one more stands for what is lacking once all load is shed. On a network, the injectors take the
    resources' place, and then come each watched row's overflow, and each one's spare room.
    """

    rows: Tensor  # [M,J] coefficients
    room: Tensor  # [S,T,M]
    price: Tensor  # [S,T,M]
    is_penalty: Tensor  # [M] whether it breaks a rule


class Watched(NamedTuple):
    rows: LineRows
    is_used: Tensor  # [S,T,I] of the injectors
    kinks: Kinks | None


class Lines(NamedTuple):
    rows: LineRows  # with the columns of the units, the stores, and the injectors that are in use
    injectors: Tensor  # [I'] which those are
    kink: Tensor  # [S,T,N] MW of output
    surcharge: Tensor  # [S,T,N] on each MW beyond it

    def on_members(self, stores: int, others: int) -> Tensor:
        """[S,T,W,N+M+4K] the coefficients of the units, the others, and the stores' flows and levels."""
        rows = self.rows
        places = rows.row.shape[-1]
        units = rows.shift.shape[1] - stores - len(self.injectors)
        of_units, of_stores, of_injectors = rows.shift[rows.row].split(
            [units, stores, len(self.injectors)], -1
        )
        slacks = one_hot(rows.first, places).double() if places else of_units[..., :0]
        spare = torch.eye(places, dtype=slacks.dtype, device=slacks.device).expand_as(slacks)
        unconcerned = of_units.new_zeros(*rows.row.shape, others - len(self.injectors) - 2 * places)
        flows = (of_stores.unsqueeze(-1) * of_stores.new_tensor([-1, 1, 0, 0])).flatten(-2)
        return torch.cat([of_units, unconcerned, of_injectors, -slacks, spare, flows], -1)


def with_lines(
    rows: Rows, others: Others, watched: Watched, most: Tensor, breach: Tensor
) -> tuple[Others, Lines]:
    """`most` [S,T,N] bounds each unit's output, and a MW over a hard limit costs breach [S,1,1]."""
    grid = rows.grid
    assert grid is not None
    lines, is_used, kinks = watched
    room = grid.injectors.room * is_used
    chosen = (room > 0).flatten(0, 1).any(0).nonzero()[:, 0]
    room = room[..., chosen]
    stored = most[..., :0] if rows.stores is None else rows.stores.each_most_supply
    placed = most.shape[-1] + stored.shape[-1]
    lines = lines._replace(shift=torch.cat([lines.shift[:, :placed], lines.shift[:, placed + chosen]], 1))

    is_row = lines.keys >= 0
    widest = lines._replace(shift=lines.shift.abs()).given(side_by_side(most, stored, room))
    widest = (widest + lines.headroom.abs() + 1) * is_row
    of_line = torch.zeros_like(widest).scatter_reduce(-1, lines.first, widest, "amax")
    coefficients = others.rows.new_zeros(len(chosen) + 2 * is_row.shape[-1], others.rows.shape[1])
    coefficients[: len(chosen), BALANCE] = grid.injectors.on_balance[chosen]
    prices = (
        grid.injectors.price[..., chosen],
        torch.where(lines.price.isinf(), breach, lines.price),
        breach * lines.is_equation,
    )
    is_slack = torch.arange(len(coefficients), device=most.device) >= len(chosen)
    others = Others(
        rows=torch.cat([others.rows, coefficients]),
        room=torch.cat([others.room, room, of_line, 2 * widest], -1),
        price=side_by_side(others.price, *prices),
        is_penalty=torch.cat([others.is_penalty, is_slack]),
    )
    if kinks is None:
        return others, Lines(lines, chosen, most.new_full((1, 1, 1), NO_KINK), most.new_zeros(1, 1, 1))
    surcharge = torch.where(kinks.price.isinf(), breach * kinks.share, kinks.price)
    return others, Lines(lines, chosen, kinks.output, surcharge)
