"""What each run had spent at each point of its history."""

import time

import torch
from torch import Tensor

from ..methods.tally import Tally


class Meter:
    """Runs that are solved together share their seconds equally."""

    def __init__(self, tally: Tally, started: float) -> None:
        self.tally = tally
        self.started = started
        self.spent = torch.zeros(tally.spent.shape, dtype=torch.float64)
        self.seconds = 0.0

    def mark(self) -> None:
        self.spent = self.tally.spent.to("cpu", copy=True)
        self.seconds = (time.perf_counter() - self.started) / self.spent.numel()

    def stamped(self, objective: Tensor) -> Tensor:
        """[S,R,I,3]: each objective [S,R,I] since the last mark, with its evaluations and seconds."""
        spent_before = self.spent.unsqueeze(-1)
        seconds_before = self.seconds
        self.mark()
        added = self.spent.unsqueeze(-1) - spent_before
        count = objective.shape[-1]
        done = torch.arange(1, count + 1, dtype=torch.float64)
        share = (done / count).expand(objective.shape)
        if self.tally.pace is not None:
            share = (done * self.tally.pace / added).clamp(max=1)
            share[..., -1] = 1
        seconds = seconds_before + share * (self.seconds - seconds_before)
        return torch.stack([x.float() for x in (objective.cpu(), spent_before + share * added, seconds)], -1)
