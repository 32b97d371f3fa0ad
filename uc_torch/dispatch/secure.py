"""The exact dispatch on a network, with rows added as they are needed.

A dispatch under some of the rows is the optimum once it breaks no other, and no bus that was left without
shedding has a price above that of shedding. So each round tests every line under every outage.
"""

from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from ..kernels.check.grid import outputs_of, overflows
from ..kernels.interior.programme import TOLERANCE, Programme, Solution, programme_of
from ..tensors.rows import BALANCE
from ..tensors.tree import map_tensors, some_scenarios
from ..tensors.watch import NO_ROW, Watch, beside, beyond_kinks, joined, line_rows, unwatched

if TYPE_CHECKING:
    from .system import System

ROUNDS = 24
ROWS_A_ROUND = 12  # of each period. Many are broken at first that a few others would mend


class Secured(NamedTuple):
    """For commitments [S,B,T,N]."""

    power: Tensor
    storage: Tensor  # [S,B,T,K,4]
    used: Tensor  # [S,B,T,I] by each injector, above its lowest
    overflow: Tensor  # [S,B,T,3] as from `overflows`
    converged: Tensor  # [S,B]


class SecureDispatch:
    """It begins from the rows of `watch`. A MW that breaks a hard rule costs breach [S,1,1]."""

    def __init__(self, system: "System", watch: Watch, breach: Tensor | None, depth: int = 0) -> None:
        assert system.rows.grid is not None
        self.system = system
        self.grid = system.rows.grid
        self.watch = watch
        self.breach = breach
        self.depth = depth
        self.kinks = beside(self.grid, system.kinks, watch.keys)
        self.programme: Programme = programme_of(
            system.fleet, system.rows.without_resources(), system.scale, breach, (watch, self.kinks)
        )
        self.solve = system.solver(self.programme)
        self.learnt = watch  # with the rows that the last call added, if it had one commitment a scenario

    def __call__(
        self, running: Tensor, wanted: Tensor | None = None, tolerance: float = TOLERANCE
    ) -> Secured:
        """What is not `wanted` [S,B] is left unconverged."""
        found = self.solve(running, wanted, tolerance=tolerance)
        self.system.counts["rounds"] += (
            running.shape[0] * running.shape[1] if wanted is None else int(wanted.sum())
        )
        used = found.power.new_zeros(*running.shape[:3], len(self.grid.injectors.on_balance))
        used[..., self.programme.injectors] = found.others[..., self.programme.place_of_injectors]
        secured = Secured(
            found.power, found.storage, used, used.new_zeros(*used.shape[:3], 3), found.converged
        )
        scenario, plan = found.converged.nonzero().unbind(1)
        if not len(scenario):
            return secured
        own = map_tensors(lambda x: x[scenario, plan], (found, used))
        secured.overflow[scenario, plan], watch, is_open = self._screened(scenario.tolist(), *own)
        if not is_open.any():
            return secured
        scenario, plan = scenario[is_open], plan[is_open]
        if self.depth == ROUNDS:
            secured.converged[scenario, plan] = False
            return secured
        listed = scenario.tolist()
        watch = Watch(joined(watch.keys[is_open], watch.keys[is_open, :, :0])[0], watch.sheds[is_open])
        again = SecureDispatch(
            self.system.listed(listed), watch, some_scenarios(self.breach, listed), self.depth + 1
        )
        for whole, part in zip(secured, again(running[scenario, plan, None], None, tolerance), strict=True):
            whole[scenario, plan] = part[:, 0]
        if running.shape[1] == 1:
            self.learnt = _with_scenarios(self.watch, scenario, again.learnt)
        return secured

    def _screened(self, listed: list[int], found: Solution, used: Tensor) -> tuple[Tensor, Watch, Tensor]:
        """For a solution of each listed scenario: its overflows, what to watch, and whether that is more."""
        lines = self.programme.lines
        assert lines is not None
        count = len(listed)
        rows = some_scenarios(self.system.rows, listed)
        grid = rows.grid
        assert grid is not None
        watch, kinks, watched = map_tensors(
            lambda x: x.expand(count, *x.shape[1:]) if x.ndim == 3 else x,
            some_scenarios((self.watch, self.kinks, lines.rows), listed),
        )
        excess, worst = grid.screened(grid.flows(outputs_of(rows, found.power, found.storage, used)))
        unpaid = beyond_kinks(grid, kinks, excess, found.power)
        more = unwatched(grid, watch.keys, unpaid, worst, ROWS_A_ROUND * (1 + self.depth))

        sheds = watch.sheds
        if not sheds.all():
            tolled = watched._replace(shift=self._shift_of_injectors()).charged(found.tolls)
            pays = found.prices[..., BALANCE, None] - tolled > grid.injectors.price + 1e-9
            sheds = sheds | (pays & (grid.injectors.room > 0))
        is_open = (more >= 0).flatten(1).any(1) | (sheds != watch.sheds).flatten(1).any(1)
        return overflows(grid, excess), Watch(torch.cat([watch.keys, more], -1), sheds), is_open

    def _shift_of_injectors(self) -> Tensor:
        """[Q,I] of them all, whether they are in use or not."""
        members = self.grid.members
        return line_rows(self.grid, self.watch.keys).shift[:, members.units + members.stores :]


def _with_scenarios(watch: Watch, scenarios: Tensor, theirs: Watch) -> Watch:
    extra = max(theirs.keys.shape[-1] - watch.keys.shape[-1], 0)
    keys = torch.nn.functional.pad(watch.keys, (0, extra), value=NO_ROW)
    keys[scenarios, :, : theirs.keys.shape[-1]] = theirs.keys
    return Watch(keys, watch.sheds.index_put((scenarios,), theirs.sheds))
