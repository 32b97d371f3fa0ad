"""A lower bound for the whole horizon. Any prices give one, and the windows have found good ones."""

import torch
from torch import Tensor

from ...compiled.fleet import Fleet, some_units
from ...compiled.levels import levels_of
from ...compiled.reach import Reach, common_reach, reach_of
from ...compiled.reduce import total
from ...compiled.rows import Rows
from ...compiled.scale import scale_of
from ...compiled.sharing import Sharing
from ...compiled.watch import beside, kinks_of, line_rows
from ...kernels.ascent import definition, launch
from ...kernels.ascent.definition import Relaxation, with_capacity_row
from ...kernels.ascent.lanes import joined, packed
from ...kernels.packs import PACK
from ...kernels.trajectory.definition import rules_of
from ...methods.batch import Prices
from ...methods.clock import Clock
from ...methods.guided.ascender import started_at, step_sizes
from ...methods.guided.search import searched_reach
from ...methods.guided.watching import kinked
from ..backend.devices import CPU
from .horizon import Cut

UNIT_PERIODS_AT_ONCE = 100_000
STEPS = 200
RATES = (0.02, 0.0001)


class Stitched:
    """Each period's prices, from the window in which it lies furthest from both ends."""

    def __init__(self, periods: int) -> None:
        self.periods = periods
        self.prices: Prices | None = None
        self._end = 0  # of the window before

    def add(self, cut: Cut, found: Prices) -> None:
        """found [S,T,...]."""
        if self.prices is None:
            self.prices = Prices(*(x.new_zeros(len(x), self.periods, x.shape[2]) for x in found))
        places = max(own.watched.shape[-1] for own in (self.prices, found))
        if places > self.prices.watched.shape[-1]:
            self.prices = self.prices.widened(places)
        found = found.widened(places)
        skipped = max(self._end - cut.first, 0) // 2
        for whole, part in zip(self.prices, found, strict=True):
            whole[:, cut.first + skipped : cut.end] = part[:, skipped:]
        self._end = cut.end


def bound_from(
    fleet: Fleet,
    rows: Rows,
    prices: Prices,
    cycle_price: Tensor | None,
    sharing: Sharing | None,
    clock: Clock,
) -> Tensor:
    """[S]. A short ascent smooths the seams between the windows' prices."""
    scale = scale_of(fleet, rows)
    reach = searched_reach(fleet, rows, common_reach(reach_of(fleet, rows.need.shape[1]), sharing), sharing)
    lines = None
    if rows.grid is not None:
        lines = line_rows(rows.grid, prices.watched)
        if (kinks := beside(rows.grid, kinks_of(rows.grid, fleet.rating), prices.watched)) is not None:
            fleet = kinked(fleet, kinks, scale)
    rows = with_capacity_row(rows)
    steps = _steps(fleet, rows)

    def relaxed(units: slice) -> Relaxation:
        some = some_units(fleet, units)
        their_reach = Reach(*(field[..., units] for field in reach))
        return Relaxation(
            fleet=some,
            rows=rows._replace(output=rows.output[:, units], reserve=rows.reserve[:, units]),
            rules=rules_of(some, their_reach),
            levels=levels_of(some, their_reach, scale.barrier * scale.money),
            price_scale=scale.price,
            sizes=step_sizes(CPU, steps, RATES, stride=steps),
            bias=torch.zeros_like(fleet.rating)[None, None],
            keys=torch.zeros(len(rows.need), 1, dtype=torch.int64),
            sharing=sharing and sharing.of_units(units),
        )

    # The kernel holds the units far more tightly than torch does, so they are packed some at a time.
    is_native = clock.mode == "native"
    problem = relaxed(slice(1 if is_native else None))._replace(fleet=fleet, rows=rows, lines=lines)
    state = started_at(problem, prices)
    if cycle_price is not None and rows.stores is not None:
        state.cycle[..., 0] = cycle_price * rows.stores.cyclic
    if not is_native:
        return definition.step(problem, state, torch.tensor(0)).bound
    size = PACK * max(1, UNIT_PERIODS_AT_ONCE // (PACK * rows.need[..., 0].numel()))
    groups = [packed(relaxed(slice(first, first + size))) for first in range(0, len(fleet.rating), size)]
    return clock.iterate(launch.Stepper(problem, joined(groups)), state, range(steps)).bound


def _steps(fleet: Fleet, rows: Rows) -> int:
    """Fewer beside reservoirs, whose best plan takes longer the more periods they take to fill."""
    if (stores := rows.stores) is None:
        return STEPS
    moved = total(stores.room * stores.gain.abs()).amax((0, 1)).clamp(min=1e-9)
    filling = ((stores.top - stores.floor).amax((0, 1)) / moved).clamp(max=rows.need.shape[1])
    units = max(len(fleet.rating), 50)
    return max(STEPS // 10, int(STEPS * units / (units + float(filling.sum()) / 10)))
