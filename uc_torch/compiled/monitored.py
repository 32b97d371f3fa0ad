"""The few limits of a network that are monitored, out of all its lines under all their outages.

A limit that only one unit can load, such as its step-up transformer's, is no row here but an export limit
in that unit's cost. Given a price, it would have the unit jump between Pmin and Pmax.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from .fleet import Fleet
from .grid import Grid
from .rows import Added, Rows
from .tree import compact_tensor

NO_ROW = -1
NOTICED = 1e-6  # MW over a limit
NO_LIMIT = 1e30  # MW


class Monitored(NamedTuple):
    """The part of a network that a dispatch begins with."""

    keys: Tensor  # [S,T,W] falling, so that a line's rows are together, and empty places come last
    in_use: Tensor  # [S,T,I] of the injections. Most buses need no shedding


class ExportLimits(NamedTuple):
    """Each unit's tightest limit on a line of its own, [S,T,N]."""

    key: Tensor
    output: Tensor  # MW, beyond which the line overflows
    share: Tensor  # of the unit's output that the line carries
    price: Tensor  # of a MW of output beyond it; infinite for a hard limit


def nothing_monitored(rows: Rows, most_sheds: int) -> Monitored:
    """Shedding is left out at first, if there are more buses than so many."""
    injections = rows.injections
    count = injections.first_shed if injections.sheds > most_sheds else injections.price.shape[-1]
    in_use = torch.arange(injections.price.shape[-1], device=rows.need.device) < count
    return Monitored(rows.need[..., :0].long(), in_use.expand(*rows.need.shape[:2], -1))


def shift_of(grid: Grid, keys: Tensor) -> Tensor:
    """[Q,buses] the shift factors of the limits keys [Q]."""
    shifts = grid.shifts
    line, outage, sign = (part[:, None] for part in grid.parts_of(keys))
    by_line = shifts.by_bus.T
    return sign * (by_line[line[:, 0]] + shifts.outage[line, outage] * by_line[shifts.lost[outage[:, 0]]])


def with_lines(rows: Rows, keys: Tensor) -> Rows:
    """The table with a row −flow ≥ −limit for each of the keys [S,T,W]. An island's is an equation."""
    if (grid := rows.grid) is None:
        return rows
    distinct, form = pad(keys.flatten(), (1, 0), value=NO_ROW).unique(return_inverse=True)
    output = rows.output.new_zeros(len(distinct), rows.output.shape[1])
    if len(distinct) > 1:
        output = -grid.members.of(shift_of(grid, distinct))
    line = torch.where(keys >= 0, grid.parts_of(keys)[0], NO_ROW)
    is_first = (keys < 0) | (line != pad(line, (1, 0), value=NO_ROW)[..., :-1])
    owner = (torch.arange(keys.shape[-1], device=keys.device) * is_first).cummax(-1).values
    is_island = (keys >= 0) & (grid.shifts.line[line.clamp(min=0)] < 0)
    need = grid.excess_of(keys, grid.base_flow)
    extended = rows.extended(
        need=need,
        spare=torch.full_like(need, torch.inf).masked_fill(is_island, 0),
        price=grid.overflow_price.expand(*keys.shape[:2], -1).gather(-1, line.clamp(min=0)),
        closes=keys.new_ones(1, 1, keys.shape[-1], dtype=torch.bool),
    )
    return extended._replace(added=Added(form[1:].reshape(keys.shape), output, owner))


def sorted_keys(*keys: Tensor) -> tuple[Tensor, Tensor]:
    """Join several [S,T,*] without needless places. Second comes the place that each had, side by side."""
    joined, order = torch.cat(keys, -1).sort(descending=True, stable=True)
    width = int((joined >= 0).sum(-1).max())
    return joined[..., :width], order[..., :width]


def unmonitored(grid: Grid, keys: Tensor, excess: Tensor, worst: Tensor, most: int) -> Tensor:
    """[S,T,most] of the lines' worst limits [S,T,L], those with the most excess that are not yet keys."""
    line = grid.parts_of(keys)[0]
    is_known = torch.zeros_like(worst).scatter_add(-1, line, (worst.gather(-1, line) == keys).long()) > 0
    excess, line = excess.masked_fill(is_known, 0).topk(min(most, excess.shape[-1]))
    return torch.where(excess > NOTICED, worst.gather(-1, line), NO_ROW)


def _own_lines(grid: Grid) -> tuple[Tensor, Tensor, Tensor]:
    """The keys [H] of the limits that one unit loads and nothing relieves, with that unit and its share."""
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


def export_limits_of(grid: Grid | None, rating: Tensor) -> ExportLimits | None:
    """Those that can bind for units of rating [N], or None if no unit has a line of its own."""
    if grid is None or not len(rating):
        return None
    keys, unit, share = _own_lines(grid)
    if not len(keys):
        return None
    plane = grid.base_flow.shape[:2]
    output = -grid.excess_of(keys.expand(*plane, -1), grid.base_flow) / share
    unit = unit.expand_as(output)
    lowest = output.new_full((*plane, len(rating)), NO_LIMIT).scatter_reduce(-1, unit, output, "amin")
    place = torch.arange(len(keys), device=keys.device).where(output == lowest.gather(-1, unit), 0)
    place = torch.zeros_like(lowest, dtype=torch.int64).scatter_reduce(-1, unit, place, "amax")
    price = grid.overflow_price.expand(*plane, -1).gather(-1, grid.parts_of(keys[place])[0]) * share[place]
    return _only(ExportLimits(keys[place], lowest, share[place], price), lowest < rating)


def _only(limits: ExportLimits, kept: Tensor) -> ExportLimits:
    key = limits.key.where(kept, NO_ROW)
    return ExportLimits(key, limits.output.where(kept, NO_LIMIT), limits.share, limits.price.where(kept, 0.0))


def without_monitored(grid: Grid | None, limits: ExportLimits | None, keys: Tensor) -> ExportLimits | None:
    """Drop the export limits on lines that have rows, keys [S,T,W], or their overflow would be paid twice."""
    if grid is None or limits is None:
        return None
    rows = torch.zeros(*keys.shape[:2], len(grid.shifts.line), dtype=torch.int64, device=keys.device)
    rows = rows.scatter_add(-1, grid.parts_of(keys)[0], (keys >= 0).long())
    return _only(limits, rows.gather(-1, grid.parts_of(limits.key)[0]) == 0)


def with_export_limits(fleet: Fleet, limits: ExportLimits | None, penalty: Tensor) -> Fleet:
    """The fleet with them in its convex costs. A MW over a hard one costs penalty [S,1,1]."""
    if limits is None:
        return fleet
    surcharge = torch.where(limits.price.isinf(), penalty * limits.share, limits.price)
    convex = fleet.convex._replace(
        export_limit=compact_tensor(limits.output), surcharge=compact_tensor(surcharge)
    )
    return fleet._replace(convex=convex)
