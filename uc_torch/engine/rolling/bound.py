"""A lower bound for the whole horizon. Any prices give one, and the windows have found good ones."""

import torch
from torch import Tensor

from ...compiled.fleet import Fleet, some_units
from ...compiled.monitored import export_limits_of, with_export_limits, with_lines, without_monitored
from ...compiled.reach import common_reach, reach_of
from ...compiled.reduce import total
from ...compiled.rows import Rows
from ...compiled.scale import scale_of
from ...compiled.sharing import Sharing
from ...compiled.tree import map_tensors
from ...kernels.ascent import definition, launch
from ...kernels.ascent.definition import Relaxation, with_closures
from ...kernels.ascent.lanes import joined, packed
from ...kernels.ascent.stores import hours_of
from ...kernels.packs import PACK
from ...methods.batch import Prices
from ...methods.clock import Clock
from ...methods.guided.dual import (
    relaxation_of,
    searched_reach,
    started_at,
    step_sizes,
    with_level_for_starts,
)
from ...methods.guided.settings import SETTINGS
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
        places = max(own.monitored.shape[-1] for own in (self.prices, found))
        if places > self.prices.monitored.shape[-1]:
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
    limits = without_monitored(rows.grid, export_limits_of(rows.grid, fleet.rating), prices.monitored)
    fleet = with_export_limits(fleet, limits, SETTINGS.ascent.export_penalty * scale.price)
    fleet = with_level_for_starts(fleet, rows)
    rows = with_closures(with_lines(rows, prices.monitored))
    steps = _steps(fleet, rows)
    sizes = step_sizes(CPU, steps, RATES, stride=steps)

    def relaxed(units: slice) -> Relaxation:
        their_reach = map_tensors(lambda x: x[..., units], reach)
        their_rows = rows._replace(starts=rows.starts[:, units])
        their_sharing = sharing and sharing.of_units(units)
        return relaxation_of(some_units(fleet, units), their_rows, their_reach, scale, sizes, their_sharing)

    # The kernel holds the units far more tightly than torch does, so they are packed some at a time.
    is_native = clock.mode == "native"
    problem = relaxed(slice(1 if is_native else None))._replace(
        fleet=fleet, rows=rows, bias=0 * fleet.rating[None, None]
    )
    state = started_at(problem, prices)
    if cycle_price is not None and (stores := rows.stores) is not None:
        state.prices[..., rows.added_places.stop :] = (cycle_price * hours_of(stores))[:, None, stores.cyclic]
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
