"""The dispatch by the interior point, to which a network's limits are added as they are needed.

A dispatch under some of the limits is the optimum once it breaks no other, and no bus that was left without
shedding has a price above that of shedding. So each round tests every line under every outage.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from ..compiled.fleet import Fleet
from ..compiled.monitored import (
    ExportLimits,
    Monitored,
    sorted_keys,
    unmonitored,
    with_export_limits,
    with_lines,
    without_monitored,
)
from ..compiled.rows import RESERVE, Duals, Rows
from ..compiled.scale import Scale
from ..compiled.tree import joined, lined_up, listed_scenarios, map_tensors, some_scenarios, zip_tensors
from ..kernels.ascent.definition import earnings
from ..kernels.interior import definition, launch
from ..kernels.interior.programme import Optimum, Programme, programme_of
from .check import overflows

ROUNDS = 24
ROWS_A_ROUND = 12  # of each period. Many are broken at first that a few others would mend
DENSE_BYTES = 2**28  # that the torch definition may take at a time


class Operands(NamedTuple):
    """What a dispatch is made from."""

    fleet: Fleet
    rows: Rows
    scale: Scale
    penalty: Tensor  # [S,1,1] for a MW that breaks a hard row
    export_limits: ExportLimits | None
    monitored: Monitored


class Dispatched(NamedTuple):
    """For commitments [S,B,T,N], before their check."""

    power: Tensor
    storage: Tensor  # [S,B,T,K,4]
    values: Tensor  # [S,B,T,K] of a MWh in each store
    used: Tensor  # [S,B,T,I] of each injection, above its lowest
    reserve_short: Tensor  # [S,B,T]
    overflow: Tensor  # [S,B,T,3] as from `overflows`
    converged: Tensor  # [S,B]
    duals: Duals


class InteriorDispatch:
    """It finds the cost to within a share, `tolerance`. With `native`, the work goes to the kernel."""

    def __init__(self, given: Operands, tolerance: float, native: bool, depth: int = 0) -> None:
        self.given = given
        self.tolerance = tolerance
        self.native = native
        self.depth = depth
        keys, in_use = given.monitored
        self.export_limits = without_monitored(given.rows.grid, given.export_limits, keys)
        fleet = with_export_limits(given.fleet, self.export_limits, given.penalty)
        rows = with_lines(given.rows, keys)
        self.programme = programme_of(fleet, rows, given.scale, given.penalty, rows.grid and in_use)
        self._lined_up = lined_up(rows, 1)
        self.solve = solver(self.programme, native)

    def __call__(self, running: Tensor, wanted: Tensor) -> Dispatched:
        """For running [S,B,T,N]. What is not `wanted` [S,B] is left unconverged."""
        found = self._as_dispatched(self.solve(running, wanted, self.tolerance), wanted)
        if self.given.rows.grid is None or not found.converged.any():
            return found
        scenario, plan = found.converged.nonzero().unbind(1)
        own = map_tensors(lambda x: x[scenario, plan], found)
        found.overflow[scenario, plan], monitored, is_open = self._screened(scenario.tolist(), own)
        scenario, plan = scenario[is_open], plan[is_open]
        if self.depth == ROUNDS or not len(scenario):
            found.converged[scenario, plan] = False
            return found

        # Each that needs more rows becomes a scenario of its own.
        given = listed_scenarios(self.given, scenario.tolist(), len(running))
        monitored = Monitored(sorted_keys(monitored.keys[is_open])[0], monitored.in_use[is_open])
        again = InteriorDispatch(
            given._replace(monitored=monitored), self.tolerance, self.native, self.depth + 1
        )
        theirs = again(running[scenario, plan, None], wanted[scenario, plan, None])
        return zip_tensors(lambda whole, part: whole.index_put_((scenario, plan), part[:, 0]), found, theirs)

    def _as_dispatched(self, found: Optimum, wanted: Tensor) -> Dispatched:
        _, _, rows, equations, others, *_ = self.programme
        plane = found.power.shape[:3]
        injected, slacks = found.others.tensor_split([len(others.injections)], -1)
        used = injected.new_zeros(*plane, rows.injections.price.shape[-1])
        prices = injected.new_zeros(*plane, rows.need.shape[-1])
        return Dispatched(
            power=found.power,
            storage=found.storage,
            values=found.values,
            used=used.index_copy_(-1, others.injections, injected),
            reserve_short=slacks[..., RESERVE],
            overflow=injected.new_zeros(*plane, 3),
            converged=found.converged & wanted,
            duals=self._lined_up.duals(prices.index_copy_(-1, equations.place, found.prices)),
        )

    def _screened(self, listed: list[int], found: Dispatched) -> tuple[Tensor, Monitored, Tensor]:
        """For each listed scenario's dispatch: its overflows, what to monitor, and whether that is more."""
        rows = some_scenarios(self.given.rows, listed)
        grid = rows.grid
        assert grid is not None
        (keys, in_use), limits = listed_scenarios(
            (self.given.monitored, self.export_limits), listed, len(self.given.rows.need)
        )
        output = torch.cat([found.power, rows.beside_units(found.storage, found.used)], -1)
        excess, worst = grid.screened(grid.flows(output))
        unpaid = excess
        if limits is not None:  # the units' costs hold this much of the overflow already
            paid = (limits.share * (found.power - limits.output)).clamp(min=0)
            unpaid = excess.scatter_add(-1, grid.parts_of(limits.key)[0], -paid)
        more = unmonitored(grid, keys, unpaid, worst, ROWS_A_ROUND * (1 + self.depth))
        would_earn = (earnings(rows, found.duals) > 1e-9) & (rows.injections.room > 0) & ~in_use
        is_open = (more >= 0).flatten(1).any(1) | would_earn.flatten(1).any(1)
        return overflows(grid, excess), Monitored(torch.cat([keys, more], -1), in_use | would_earn), is_open


def solver(programme: Programme, native: bool) -> Callable[[Tensor, Tensor, float], Optimum]:
    """A function of running [S,B,T,N], `wanted` [S,B] and a tolerance."""
    if native:
        return launch.solver(programme)

    def solve(running: Tensor, wanted: Tensor, tolerance: float) -> Optimum:
        scenarios, count, periods, units = running.shape
        rows = periods * (len(programme.equations.place) + programme.store_count)
        each = 8 * 8 * rows * periods * (units + len(programme.others.is_penalty) + 4 * programme.store_count)
        if each > 16 * DENSE_BYTES:
            return launch.blank(programme, running)
        plans = max(1, DENSE_BYTES // each)
        together = max(1, plans // count)
        parts = []
        for first in range(0, scenarios, together):
            part = slice(first, first + together)
            own = some_scenarios(programme, part)
            parts.append(
                joined([definition.solve(own, x, tolerance) for x in running[part].split(plans, 1)], 1)
            )
        return joined(parts, 0)

    return solve
