"""Repair and polish of a shared commitment.

Both grow with the scenarios that they see. So of many they see a few: some that stand for all, and those
that fall short. Any that their answer leaves short are added for the next round.
"""

import torch
from torch import Tensor

from ....compiled.tree import from_array, some_scenarios
from ...clock import Clock
from ..repair import FEWEST_BITS, Repair
from ..stages import Finalists
from .search import SharedSearch

UNIT_PERIODS_SEEN = 40_000
ADDED = 4  # scenarios a round
ROUNDS = 12


def mended(
    search: SharedSearch,
    found: Finalists,
    votes: Tensor,
    repairs: Tensor,
    polishes: Tensor,
    enough: float,
    in_full: bool,
) -> tuple[Finalists, bool]:
    """For the runs that need either, [R]. Also whether the problem has been shown to be impossible."""
    runs = (repairs | polishes).nonzero().flatten().tolist()
    for done, run in enumerate(runs):
        clock = search.batch.clock.part(0.7 / len(runs), 1 / (len(runs) - done))
        mending = _Mending(search, int(search.keys[0, run]), votes[:, run], clock)
        own = Finalists(*(field[:, run] for field in found))
        better = mending.best_from(own, bool(polishes[run]), enough, in_full)
        for whole, part in zip(found, better, strict=True):
            whole[:, run] = part
        if mending.is_impossible:
            return found, True
    return found, False


class _Mending:
    """Of one run. Its tensors have no axis for runs."""

    def __init__(self, search: SharedSearch, key: int, votes: Tensor, clock: Clock) -> None:
        self.search = search
        self.key = key
        self.votes = votes
        self.clock = clock
        self.is_impossible = False

    def _rank(self, found: Finalists) -> tuple[float, float]:
        return float(found.violation.sum()), float(self.search.sharing.mean(found.cost))

    def best_from(self, best: Finalists, polishes: bool, enough: float, in_full: bool) -> Finalists:
        scenarios = len(best.on)
        fitting = max(2, UNIT_PERIODS_SEEN // best.on[0].numel())
        seen = set(range(0, scenarios, 1 if scenarios <= fitting else -(-2 * scenarios // fitting)))
        latest = best
        for count in range(ROUNDS):
            violation, worst = latest.violation.sort(descending=True, stable=True)
            added = [scenario for scenario in worst[violation > 0].tolist() if scenario not in seen][:ADDED]
            if (count and not added) or self.is_impossible or self.clock.should_stop():
                break
            seen.update(added)
            sees_all = len(seen) == scenarios
            if not (sees_all or violation.any()):
                break
            on = self._improved(latest.on, sorted(seen), polishes, enough if sees_all else torch.inf, in_full)
            latest = Finalists.of(on, self.search.batch.system.evaluate(on))
            best = min(best, latest, key=self._rank)
        return best

    def _improved(self, on: Tensor, seen: list[int], polishes: bool, enough: float, in_full: bool) -> Tensor:
        """on [S,T,N], changed for the sake of the scenarios that are `seen`."""
        search = self.search
        system = search.batch.system.some(seen)
        sharing = search.sharing.some(seen)
        reach, rules = some_scenarios((search.reach, search.legality()), seen)
        columns = sharing.columns(on[seen])
        is_open = sharing.columns(reach.may_run & reach.may_rest)
        if is_open.sum() > FEWEST_BITS:
            keys = search.keys.new_full((1,), self.key)
            repair = Repair(system, sharing.by_column(rules), is_open, keys, sharing)
            columns = repair.best_from(columns, self.clock.part(0, 0.5))[0]
        if polishes:
            from ....lp.extensive import together  # which loads HiGHS
            from ..incumbent import Incumbent
            from ..polish import polish

            form = together(system.fleet, system.rows, reach, sharing)
            incumbent = Incumbent(system, form, enough, columns[0].cpu().numpy().copy(), sharing)
            votes = sharing.columns(self.votes[seen])[0].cpu().numpy()
            self.is_impossible = not polish(incumbent, votes, self.key, self.clock, in_full)
            columns = from_array(incumbent.on[None]).to(on.device)
        on = on.clone()
        on[..., sharing.shared] = columns[..., : len(sharing.shared)]
        on[seen] = sharing.spread(columns)
        return on
