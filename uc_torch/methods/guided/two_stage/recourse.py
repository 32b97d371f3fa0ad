"""Committing the fast-start units of each scenario, beside a given plan for the shared ones."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ....compiled.reduce import choose
from ....compiled.tree import some_scenarios
from ....kernels.ascent.definition import Ascent
from ....kernels.flight.answers import position_of
from ....kernels.flight.plan import TEAM
from ....kernels.flight.state import Landscape
from ..judge import Dispatcher, Trial
from ..margins import raised
from ..search import first_swarm, gbest
from ..verdict import Verdict
from .search import SharedSearch, with_units

FLIGHTS = 2
ATTEMPTS = 3  # each with higher requirements where the last one's dispatch fell short
KEPT_UNIT_PERIODS = 500_000  # beyond so many, the scenarios' tables are made again for each use


class _Block(NamedTuple):
    scenarios: slice
    shared: Landscape
    fast: Landscape
    tried: Dispatcher


class Recourse:
    """A short search on each scenario's own tables, in which the plans stand for the runs."""

    def __init__(self, search: SharedSearch, ascent: Ascent) -> None:
        self.search = search
        self.ascent = ascent
        scenarios, _, periods, units = search.batch.shape
        self._kept = list(self._made()) if scenarios * periods * units <= KEPT_UNIT_PERIODS else None

    def _made(self) -> Iterator[_Block]:
        sharing = self.search.sharing
        for scenarios, landscape in zip(self.search.blocks, self.search.landscapes(self.ascent), strict=True):
            shared, fast = (with_units(landscape, units) for units in (sharing.shared, sharing.fast))
            yield _Block(scenarios, shared, fast, Dispatcher(self.search.batch.system.some(scenarios)))

    def __call__(self, on: Tensor, keys: Tensor) -> Trial:
        """For on [S,B,T,N] of the runs with keys [B]. One particle starts from its fast-start bits."""
        parts = [self._in_block(block, on[block.scenarios], keys) for block in self._kept or self._made()]
        return joined_trials(parts, 0)

    def _in_block(self, block: _Block, on: Tensor, keys: Tensor) -> Trial:
        scenarios, shared, fast, tried = block
        search = self.search
        sharing = search.sharing
        sums = [position_of(shared, plan[:, None, None])[1:] for plan in on[..., sharing.shared].unbind(1)]
        cuts, exact = (torch.cat(field, 1)[:, :, 0] for field in zip(*sums, strict=True))
        keys = keys.expand(len(on), -1).contiguous()
        swarm = first_swarm(self.ascent.samples[scenarios][..., sharing.fast], keys, TEAM)
        swarm.pbest[:, :, 0] = on[..., sharing.fast]
        margin = torch.zeros_like(exact)
        wanted = torch.ones_like(keys, dtype=torch.bool)
        best = None
        for attempt in range(ATTEMPTS):
            fast = fast._replace(
                keys=keys,
                tables=fast.tables._replace(base_cuts=cuts, base_exact=exact + margin),
                target=torch.where(wanted, -math.inf, math.inf).double(),
            )
            flights = range(attempt * FLIGHTS, (attempt + 1) * FLIGHTS)
            swarm = search.fly(fast, swarm, flights, search.batch.clock.part(0))[0]
            on = on.clone()
            on[..., sharing.fast] = bits = gbest(swarm)
            trial = tried(on, wanted)
            best = trial if best is None else _better(best, trial)
            slack = -position_of(fast, bits.unsqueeze(2)).exact[:, :, 0]
            sheds_last = some_scenarios(search.sheds_last.unsqueeze(-1), scenarios)[..., 0]
            higher = raised(margin, slack, trial.verdict, search.batch.rows, search.scale.power, sheds_last)
            wanted = trial.judged & (higher > margin).flatten(2).any(-1)
            margin = higher
            if not wanted.any():
                break
        assert best is not None
        return best


def _better(old: Trial, new: Trial) -> Trial:
    is_cheaper = (new.verdict.violation == old.verdict.violation) & (new.verdict.cost < old.verdict.cost)
    wins = new.judged & (is_cheaper | (new.verdict.violation < old.verdict.violation))
    verdict = Verdict._make(choose(wins, *pair) for pair in zip(new.verdict, old.verdict, strict=True))
    return Trial(choose(wins, new.on, old.on), None, old.judged, verdict)


def joined_trials(trials: Sequence[Trial], axis: int) -> Trial:
    fields = ((trial.on, trial.judged, *trial.verdict) for trial in trials)
    on, judged, *verdict = (torch.cat(field, axis) for field in zip(*fields, strict=True))
    return Trial(on, None, judged, Verdict(*verdict))
