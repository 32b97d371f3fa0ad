"""What a plan for the shared units truly costs, over all scenarios."""

import torch
from torch import Tensor

from ....compiled.solution import Solution
from ....compiled.tree import joined, map_tensors
from ....kernels.ascent.definition import Ascent
from ..judge import Judge
from .estimate import SharedEstimate
from .recourse import Recourse

UNIT_PERIODS_AT_ONCE = 4_000_000


class SharedJudge(Judge):
    """It is shown the shared units' bits [1,R,P,T,N], and keeps each run's best as columns [1,R,T,C]."""

    def __init__(self, estimate: SharedEstimate, ascent: Ascent, first: Tensor) -> None:
        self.batch = batch = estimate.batch
        self.sharing = sharing = estimate.sharing
        others = ascent.samples[:, :1].expand(batch.shape) if batch.start is None else batch.start
        super().__init__(self._dispatch, batch.system.penalty(rough=True).amax(0, keepdim=True), first)
        self.on = torch.cat([first, sharing.columns(others)[..., len(sharing.shared) :]], -1)
        self.recourse = Recourse(estimate, ascent) if len(sharing.fast) else None

    def _dispatch(self, on: Tensor, wanted: Tensor) -> Solution:
        chosen = wanted.clone()
        chosen[0, 0, 0] |= ~wanted.any()  # so that there is something to fill the others' places with
        _, runs, particles = chosen.nonzero().unbind(1)
        scenarios, _, periods, units = self.batch.shape
        together = max(1, UNIT_PERIODS_AT_ONCE // (scenarios * periods * units))
        parts = [
            self._in_all_scenarios(on[0, run, particle], run)
            for run, particle in zip(runs.split(together), particles.split(together), strict=True)
        ]
        place = (chosen.flatten().cumsum(0) - 1).clamp(min=0).reshape(chosen.shape[1:])
        return map_tensors(lambda x: x[:, place], joined(parts, 1))

    def _in_all_scenarios(self, plans: Tensor, runs: Tensor) -> Solution:
        """For plans [B,T,N] of runs [B]. Its tensors are [1,B,...]."""
        sharing = self.sharing
        on = sharing.spread(torch.cat([plans[None], self.on[:, runs, :, len(sharing.shared) :]], -1))
        if self.recourse is None:
            return self.batch.system.dispatch(on, rough=True).pooled(sharing)
        return self.recourse(on, self.batch.keys[0, runs]).pooled(sharing)
