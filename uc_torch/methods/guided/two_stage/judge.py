"""What a plan for the shared units truly costs, over all scenarios."""

import torch
from torch import Tensor

from ....compiled.tree import map_tensors
from ....kernels.ascent.definition import Ascent
from ..judge import Dispatcher, Judge, Trial, soft_breach
from .recourse import Recourse, joined_trials
from .search import SharedSearch

UNIT_PERIODS_AT_ONCE = 4_000_000


class SharedJudge(Judge):
    """It is shown the shared units' bits [1,R,P,T,N], and keeps each run's best as columns [1,R,T,C]."""

    def __init__(self, search: SharedSearch, ascent: Ascent, first: Tensor) -> None:
        self.search = search
        self.sharing = sharing = search.sharing
        system = search.batch.system
        start = search.batch.start
        others = ascent.samples[:, :1].expand(search.batch.shape) if start is None else start
        super().__init__(self._tried, soft_breach(system).amax(0, keepdim=True), first, None)
        self.on = torch.cat([first, sharing.columns(others)[..., len(sharing.shared) :]], -1)
        self.operation = Recourse(search, ascent) if len(sharing.fast) else Dispatcher(system)

    def _tried(self, on: Tensor, wanted: Tensor) -> Trial:
        chosen = wanted.clone()
        chosen[0, 0, 0] |= ~wanted.any()  # so that there is something to fill the others' places with
        _, runs, particles = chosen.nonzero().unbind(1)
        scenarios, _, periods, units = self.search.batch.shape
        together = max(1, UNIT_PERIODS_AT_ONCE // (scenarios * periods * units))
        parts = [
            self._in_all_scenarios(on[0, run, particle], run)
            for run, particle in zip(runs.split(together), particles.split(together), strict=True)
        ]
        place = (chosen.flatten().cumsum(0) - 1).clamp(min=0).reshape(chosen.shape[1:])
        trial = map_tensors(lambda x: x[:, place], joined_trials(parts, 1))
        return trial._replace(judged=wanted & trial.judged)

    def _in_all_scenarios(self, plans: Tensor, runs: Tensor) -> Trial:
        """For plans [B,T,N] of runs [B]. Its tensors are [1,B,...]."""
        sharing = self.sharing
        on = sharing.spread(torch.cat([plans[None], self.on[:, runs, :, len(sharing.shared) :]], -1))
        if isinstance(self.operation, Recourse):
            trial = self.operation(on, self.search.keys[0, runs])
        else:
            trial = self.operation(on, on.new_ones(on.shape[:2]))
        judged = trial.judged.all(0, keepdim=True)
        return Trial(sharing.columns(trial.on), None, judged, trial.verdict.pooled(sharing))
