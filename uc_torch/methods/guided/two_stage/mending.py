"""Repair and polish of a shared commitment.

Both grow with the scenarios that they see. So of many they see a few: some that stand for all, and those
that fall short. Any that their answer leaves short are added for the next round.
"""

import math

import torch
from torch import Tensor

from ....compiled.solution import Solution
from ....compiled.tree import from_array, map_tensors, some_scenarios
from ...clock import Clock
from ..dual import Dual
from ..repair import Repair
from ..settings import SETTINGS


class Mending:
    """Of one run, whose `votes` [S,T,N] say how often the search had each unit on."""

    def __init__(self, dual: Dual, run: int, votes: Tensor, clock: Clock, *, in_full: bool) -> None:
        assert dual.batch.sharing is not None
        self.dual = dual
        self.sharing = dual.batch.sharing
        self.run = run
        self.votes = votes
        self.clock = clock
        self.in_full = in_full
        self.is_impossible = False

    def best_from(self, found: Solution, enough: float | None) -> Solution:
        """All runs [S,R], with this one no worse. It is polished only given a cost that is `enough`."""
        settings = SETTINGS.two_stage
        best = latest = map_tensors(lambda x: x[:, self.run, None], found)
        scenarios = len(best.on)
        fitting = max(2, settings.mended_unit_periods // best.on[0].numel())
        seen = set(range(0, scenarios, 1 if scenarios <= fitting else -(-2 * scenarios // fitting)))
        for count in range(settings.mending_rounds):
            violation, worst = latest.violation[:, 0].sort(descending=True, stable=True)
            added = [x for x in worst[violation > 0].tolist() if x not in seen][: settings.mended_scenarios]
            if (count and not added) or self.is_impossible or self.clock.should_stop():
                break
            seen.update(added)
            sees_all = len(seen) == scenarios
            if not (sees_all or violation.any()):
                break
            on = self._improved(
                latest.on[:, 0], sorted(seen), enough if sees_all or enough is None else math.inf
            )
            latest = self.dual.batch.system.dispatch(on[:, None])
            best = latest if latest.pooled(self.sharing).better_than(best.pooled(self.sharing)) else best
        is_this_run = torch.arange(found.cost.shape[1], device=found.cost.device) == self.run
        return found.replace_where(is_this_run[None], best)

    def _improved(self, on: Tensor, seen: list[int], enough: float | None) -> Tensor:
        """on [S,T,N], changed for the sake of the scenarios that are `seen`."""
        system = self.dual.batch.system.some(seen)
        sharing = self.sharing.some(seen)
        key = self.dual.batch.keys[0, self.run, None]
        reach, rules = some_scenarios((self.dual.reach, self.dual.legality()), seen)
        columns = sharing.columns(on[seen])
        is_open = sharing.columns(reach.is_open)
        if enough is None or is_open.sum() > SETTINGS.polish.whole_bits:
            repair = Repair(system, sharing.by_column(rules), is_open, key, sharing)
            columns = repair.best_from(columns, self.clock.part(0, 0.5))[0]
        if enough is not None:
            from ....lp.extensive import together  # which loads HiGHS
            from ..polish import Incumbent, polish

            incumbent = Incumbent(
                system, together(system.fleet, system.rows, reach, sharing), enough, columns, sharing
            )
            votes = sharing.columns(self.votes[seen])[0].cpu().numpy()
            self.is_impossible = not polish(incumbent, votes, int(key), self.clock, self.in_full)
            columns = from_array(incumbent.on[None]).to(on.device)
        on = on.clone()
        on[..., sharing.shared] = columns[..., : len(sharing.shared)]
        on[seen] = sharing.spread(columns)
        return on
