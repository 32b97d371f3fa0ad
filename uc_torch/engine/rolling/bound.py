"""A lower bound for the whole horizon. Any prices give one, and the windows have found good ones."""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...kernels.ascent import definition, launch
from ...kernels.ascent.definition import Relaxation, admissible, system_value, with_capacity_row
from ...kernels.trajectory.definition import rules_of
from ...methods.batch import Prices
from ...methods.guided.ascender import step_sizes
from ...tensors.fleet import Fleet, some_units
from ...tensors.levels import binding_ramps, levels_of
from ...tensors.reach import Reach, reach_of, useful_reach
from ...tensors.reduce import total
from ...tensors.rows import Rows
from ...tensors.scale import scale_of
from ..devices import CPU
from .horizon import Cut

UNIT_PERIODS_AT_ONCE = 150_000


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
        skipped = max(self._end - cut.first, 0) // 2
        for whole, part in zip(self.prices, found, strict=True):
            whole[:, cut.first + skipped : cut.end] = part[:, skipped:]
        self._end = cut.end


def bound_at(fleet: Fleet, rows: Rows, prices: Prices, cycle_price: Tensor | None, *, native: bool) -> Tensor:
    """[S]. The units answer some at a time, which keeps the memory small."""
    periods = rows.need.shape[1]
    scale = scale_of(fleet, rows)
    reach = useful_reach(fleet, rows, reach_of(fleet, periods))
    rows = with_capacity_row(rows)
    prices = prices._replace(rows=admissible(rows, prices.rows))
    charged = total(system_value(rows, prices.rows))
    bound = charged
    for units in _groups(len(fleet.rating), len(rows.need) * periods):
        some = some_units(fleet, units)
        their_reach = Reach(*(field[..., units] for field in reach))
        problem = Relaxation(
            fleet=some,
            rows=rows._replace(
                output=rows.output[:, units],
                reserve=rows.reserve[:, units],
                stores=rows.stores if units.start == 0 else None,
            ),
            rules=rules_of(some, their_reach),
            levels=levels_of(some, their_reach, scale.barrier * scale.money),
            price_scale=scale.price,
            sizes=step_sizes(CPU, 1),
            bias=torch.zeros_like(some.rating)[None, None],
            keys=torch.zeros(len(rows.need), 1, dtype=torch.int64),
        )
        state = definition.start(problem)._replace(prices=prices.rows.clone())
        if fleet.ramps is not None:
            rises, falls = binding_ramps(some, periods)
            state = state._replace(up=prices.up[..., units] * rises, down=prices.down[..., units] * falls)
        if cycle_price is not None and problem.rows.stores is not None:
            state = state._replace(
                cycle=pad((cycle_price * problem.rows.stores.cyclic).unsqueeze(-1), (0, 2))
            )
        state = (
            launch.Stepper(problem)(state, 0, 1)[0]
            if native
            else definition.step(problem, state, torch.tensor(0))
        )
        bound = bound + state.bound - charged
    return bound


def _groups(units: int, each: int) -> Iterator[slice]:
    size = max(4, UNIT_PERIODS_AT_ONCE // each)
    return (slice(first, first + size) for first in range(0, units, size))
