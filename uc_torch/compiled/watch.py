"""The few rows of a network that are being watched, out of all its lines under all their outages.

A row that only one unit can load is no row here, but a kink in that unit's cost. Given a price, it would
have the unit jump between its limits.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from .grid import Grid

NO_ROW = -1
NOTICED = 1e-6  # MW over a limit
NO_KINK = 1e30  # MW


class Watch(NamedTuple):
    keys: Tensor  # [S,T,W] falling, so that a line's rows are together, and empty places come last
    sheds: Tensor  # [S,T,I] the injectors that a dispatch may use. Most buses need no shedding


class Kinks(NamedTuple):
    """Each unit's tightest row of its own, [S,T,N]."""

    key: Tensor
    output: Tensor  # MW, beyond which the line overflows
    share: Tensor  # of the unit's output that the line carries
    price: Tensor  # of a MW of output beyond it; infinite for a hard limit


class LineRows(NamedTuple):
    """Σ shift[row] · output − overflow ≤ headroom. [S,T,W] unless stated."""

    keys: Tensor
    row: Tensor  # in `shift`; an empty place has the first, which is zero
    shift: Tensor  # [Q,C]
    headroom: Tensor
    price: Tensor  # of overflow
    first: Tensor  # the first place of the same line. They all share one overflow
    is_equation: Tensor  # of an island

    def given(self, output: Tensor) -> Tensor:
        """[S,T,W] for output [S,T,C]."""
        return (output @ self.shift.T).gather(-1, self.row)

    def charged(self, tolls: Tensor) -> Tensor:
        """[S,...,T,C] what a MW of each output pays, at tolls [S,...,T,W] on the rows."""
        row = self.row.reshape(len(tolls), *[1] * (tolls.ndim - 3), *self.row.shape[1:]).expand_as(tolls)
        return tolls.new_zeros(*tolls.shape[:-1], len(self.shift)).scatter(-1, row, tolls) @ self.shift


def no_watch(grid: Grid, most_sheds: int) -> Watch:
    """Shedding is left out at first, if there are more buses than so many."""
    is_shedding = grid.injectors.is_shedding
    is_used = ~is_shedding | (is_shedding.sum() <= most_sheds)
    plane = grid.base_flow.shape[:2]
    return Watch(is_shedding.new_zeros(*plane, 0, dtype=torch.int64), is_used.expand(*plane, -1))


def shift_of(grid: Grid, keys: Tensor) -> Tensor:
    """[Q,buses] for keys [Q]."""
    shifts = grid.shifts
    line, outage, sign = (part[:, None] for part in grid.parts_of(keys))
    by_line = shifts.by_bus.T
    return sign * (by_line[line[:, 0]] + shifts.outage[line, outage] * by_line[shifts.lost[outage[:, 0]]])


def line_rows(grid: Grid, keys: Tensor) -> LineRows:
    distinct, row = pad(keys.flatten(), (1, 0), value=NO_ROW).unique(return_inverse=True)
    line = torch.where(keys >= 0, grid.parts_of(keys)[0], NO_ROW)
    place = torch.arange(keys.shape[-1], device=keys.device)
    is_first = line != pad(line, (1, 0), value=NO_ROW)[..., :-1]
    shift = grid.base_flow.new_zeros(len(distinct), len(grid.members.gives_at))
    if len(distinct) > 1:
        shift = grid.members.of(shift_of(grid, distinct))
    return LineRows(
        keys=keys,
        row=row[1:].reshape(keys.shape),
        shift=shift,
        headroom=-grid.excess_of(keys, grid.base_flow),
        price=grid.overflow_price.expand(*keys.shape[:2], -1).gather(-1, line.clamp(min=0)),
        first=(place * (is_first | (keys < 0))).cummax(-1).values,
        is_equation=(keys >= 0) & (grid.shifts.line[line.clamp(min=0)] < 0),
    )


def sorted_keys(*keys: Tensor) -> tuple[Tensor, Tensor]:
    """Several [S,T,*] as one without needless places, and the place that each had among them side by side."""
    joined, order = torch.cat(keys, -1).sort(descending=True, stable=True)
    width = int((joined >= 0).sum(-1).max())
    return joined[..., :width], order[..., :width]


def unwatched(grid: Grid, keys: Tensor, excess: Tensor, worst: Tensor, most: int) -> Tensor:
    """[S,T,most] of the rows worst [S,T,L], those with the most excess that are not among the keys."""
    line = grid.parts_of(keys)[0]
    is_known = torch.zeros_like(worst).scatter_add(-1, line, (worst.gather(-1, line) == keys).long()) > 0
    excess, line = excess.masked_fill(is_known, 0).topk(min(most, excess.shape[-1]))
    return torch.where(excess > NOTICED, worst.gather(-1, line), NO_ROW)


def _own_rows(grid: Grid) -> tuple[Tensor, Tensor, Tensor]:
    """The keys [H] of the rows that one unit loads and nothing relieves, with that unit and its share."""
    shifts, members = grid.shifts, grid.members
    unit = members.only_unit
    line = ((unit[: len(shifts.line)] >= 0) & (shifts.line >= 0)).nonzero()[:, 0]
    is_pair = (unit[line, None] == unit[shifts.lost]) & (shifts.outage[line] != 0)
    is_pair[:, 0] = True
    place, outage = is_pair.nonzero().unbind(1)
    line = line[place]
    shift = members.of(shift_of(grid, grid.key_of(line, outage, 0)))
    share = shift.gather(1, unit[line, None])
    is_kept = (shift * share > -1e-12).all(1) & (share[:, 0].abs() > 1e-6)
    keys = grid.key_of(line, outage, share[:, 0] < 0)
    return keys[is_kept], unit[line][is_kept], share[is_kept, 0].abs()


def kinks_of(grid: Grid, most_output: Tensor) -> Kinks | None:
    """For units that give at most most_output [N]."""
    if not len(most_output):
        return None
    keys, unit, share = _own_rows(grid)
    if not len(keys):
        return None
    plane = grid.base_flow.shape[:2]
    output = -grid.excess_of(keys.expand(*plane, -1), grid.base_flow) / share
    unit = unit.expand_as(output)
    lowest = output.new_full((*plane, len(most_output)), NO_KINK).scatter_reduce(-1, unit, output, "amin")
    place = torch.arange(len(keys), device=keys.device).where(output == lowest.gather(-1, unit), 0)
    place = torch.zeros_like(lowest, dtype=torch.int64).scatter_reduce(-1, unit, place, "amax")
    binds = lowest < most_output
    price = grid.overflow_price.expand(*plane, -1).gather(-1, grid.parts_of(keys[place])[0]) * share[place]
    return Kinks(
        keys[place].where(binds, NO_ROW), lowest.where(binds, NO_KINK), share[place], price.where(binds, 0.0)
    )


def beside(grid: Grid, kinks: Kinks | None, keys: Tensor) -> Kinks | None:
    """Without the kinks of the lines that have rows, or their overflow would be paid twice."""
    if kinks is None:
        return None
    has_rows = torch.zeros(*keys.shape[:2], len(grid.shifts.line), dtype=torch.int64, device=keys.device)
    has_rows = has_rows.scatter_add(-1, grid.parts_of(keys)[0], (keys >= 0).long()) > 0
    is_gone = has_rows.gather(-1, grid.parts_of(kinks.key)[0])
    return Kinks(
        kinks.key.masked_fill(is_gone, NO_ROW),
        kinks.output.masked_fill(is_gone, NO_KINK),
        kinks.share,
        kinks.price.masked_fill(is_gone, 0.0),
    )


def beyond_kinks(grid: Grid, kinks: Kinks | None, excess: Tensor, power: Tensor) -> Tensor:
    """Of excess [S,T,L], the part that the kinks do not charge to power [S,T,N]. They forgive room too."""
    if kinks is None:
        return excess
    charged = (kinks.share * (power - kinks.output)).clamp(min=0)
    return excess.scatter_add(-1, grid.parts_of(kinks.key)[0], -charged)
