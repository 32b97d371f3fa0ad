"""The exact dispatch on a network, with rows added as they are needed.

A dispatch under some of the rows is the optimum once it breaks no other, and no bus that was left without
shedding has a price above that of shedding. So each round tests every line under every outage.
"""

from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from ..compiled.reduce import total
from ..compiled.rows import BALANCE
from ..compiled.tree import listed_scenarios, map_tensors, some_scenarios
from ..compiled.watch import Watch, beside, beyond_kinks, line_rows, sorted_keys, unwatched
from ..kernels.check.grid import outputs_of, overflows
from ..kernels.interior.lines import Watched
from ..kernels.interior.programme import TOLERANCE, Solution, programme_of

if TYPE_CHECKING:
    from .system import System

ROUNDS = 24
ROWS_A_ROUND = 12  # of each period. Many are broken at first that a few others would mend


class Duals(NamedTuple):
    """The prices of dispatches [S,B]."""

    prices: Tensor  # [S,B,T,J] of the usual rows
    charged: Tensor  # [S,B,T,C] what each output pays in tolls
    value: Tensor  # [S,B,T] −Σ toll · headroom


class Secured(NamedTuple):
    """For commitments [S,B,T,N]."""

    power: Tensor
    storage: Tensor  # [S,B,T,K,4]
    used: Tensor  # [S,B,T,I] by each injector, above its lowest
    overflow: Tensor  # [S,B,T,3] as from `overflows`
    converged: Tensor  # [S,B]
    duals: Duals


class SecureDispatch:
    """It begins from the rows of `watch`. A MW that breaks a hard rule costs breach [S,1,1]."""

    def __init__(self, system: "System", watch: Watch, breach: Tensor | None, depth: int = 0) -> None:
        assert system.rows.grid is not None
        self.system = system
        self.grid = system.rows.grid
        self.watch = watch
        self.breach = breach
        self.depth = depth
        self.lines = line_rows(self.grid, watch.keys)
        self.kinks = beside(self.grid, system.kinks, watch.keys)
        watched = Watched(self.lines, watch.sheds, self.kinks)
        self.programme = programme_of(
            system.fleet, system.rows.without_resources(), system.scale, breach, watched
        )
        self.solve = system.solver(self.programme)

    def __call__(
        self, running: Tensor, wanted: Tensor | None = None, tolerance: float = TOLERANCE
    ) -> Secured:
        """What is not `wanted` [S,B] is left unconverged."""
        found = self.solve(running, wanted, tolerance=tolerance)
        secured = self._as_secured(found, found.converged if wanted is None else found.converged & wanted)
        scenario, plan = secured.converged.nonzero().unbind(1)
        if not len(scenario):
            return secured
        self.system.counts["rounds"] += len(scenario)
        own = map_tensors(lambda x: x[scenario, plan], secured)
        secured.overflow[scenario, plan], watch, is_open = self._screened(scenario.tolist(), own)
        scenario, plan = scenario[is_open], plan[is_open]
        if self.depth == ROUNDS or not len(scenario):
            secured.converged[scenario, plan] = False
            return secured

        # Each that needs more rows becomes a scenario of its own.
        listed = scenario.tolist()
        watch = Watch(sorted_keys(watch.keys[is_open])[0], watch.sheds[is_open])
        system = self.system.listed(listed)
        again = SecureDispatch(system, watch, some_scenarios(self.breach, listed), self.depth + 1)
        theirs = again(running[scenario, plan, None], None, tolerance)
        for whole, part in zip((*secured[:-1], *secured.duals), (*theirs[:-1], *theirs.duals), strict=True):
            whole[scenario, plan] = part[:, 0]
        return secured

    def _as_secured(self, found: Solution, converged: Tensor) -> Secured:
        used = found.power.new_zeros(*found.power.shape[:3], len(self.grid.injectors.on_balance))
        used[..., self.programme.injectors] = found.others[..., self.programme.place_of_injectors]
        value = -total(found.tolls * self.lines.headroom[:, None])
        duals = Duals(found.prices, self.lines.charged(found.tolls), value)
        return Secured(found.power, found.storage, used, used.new_zeros(*used.shape[:3], 3), converged, duals)

    def _screened(self, listed: list[int], found: Secured) -> tuple[Tensor, Watch, Tensor]:
        """For a solution of each listed scenario: its overflows, what to watch, and whether that is more."""
        rows = some_scenarios(self.system.rows, listed)
        grid = rows.grid
        assert grid is not None
        watch, kinks = listed_scenarios((self.watch, self.kinks), listed, len(self.watch.keys))
        excess, worst = grid.screened(grid.flows(outputs_of(rows, found.power, found.storage, found.used)))
        unpaid = beyond_kinks(grid, kinks, excess, found.power)
        more = unwatched(grid, watch.keys, unpaid, worst, ROWS_A_ROUND * (1 + self.depth))

        injectors = grid.injectors
        charged = found.duals.charged[..., found.duals.charged.shape[-1] - len(injectors.on_balance) :]
        pays = found.duals.prices[..., BALANCE, None] - charged > injectors.price + 1e-9
        sheds = watch.sheds | (pays & (injectors.room > 0))
        is_open = (more >= 0).flatten(1).any(1) | (sheds != watch.sheds).flatten(1).any(1)
        return overflows(grid, excess), Watch(torch.cat([watch.keys, more], -1), sheds), is_open
