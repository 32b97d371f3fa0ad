"""What the search needs to know of a checked dispatch."""

from typing import NamedTuple

from torch import Tensor

from ...compiled.reduce import total
from ...compiled.rows import Rows
from ...compiled.sharing import Sharing
from ...dispatch.system import System
from ...kernels.check.definition import Evaluation


class Verdict(NamedTuple):
    cost: Tensor  # [S,...]
    violation: Tensor
    unserved: Tensor  # [S,...,T] MW
    reserve_short: Tensor
    surplus: Tensor  # beyond all that is allowed
    overloaded: Tensor  # beyond a network's hard limits

    def broken(self, rows: Rows) -> Tensor:
        """[S,...,T] the periods that miss a hard rule of the system."""
        unserved = (self.unserved > 0) & (not rows.prices_shedding)
        short = (self.reserve_short > 0) & (not rows.prices_reserve)
        return unserved | short | (self.surplus > 0) | (self.overloaded > 0)

    def pooled(self, sharing: Sharing) -> "Verdict":
        """Of all scenarios as one: the mean cost, all violations, and each period's worst."""
        worst = (mw.amax(0, keepdim=True) for mw in self[2:])
        return Verdict(sharing.mean(self.cost), total(self.violation, 0)[None], *worst)


def verdict_of(rows: Rows, checked: Evaluation) -> Verdict:
    surplus = rows.surplus(checked.power, checked.storage)
    overloaded = getattr(checked, "overloaded", 0 * surplus)
    return Verdict(
        checked.cost, checked.violation, checked.unserved, checked.reserve_short, surplus, overloaded
    )


def verdict_on(system: System, on: Tensor, sharing: Sharing | None = None) -> Verdict:
    """Dispatch and check on [S,...,T,N], or under sharing its columns [1,...,T,C]."""
    if sharing is None:
        return verdict_of(system.rows, system.evaluate(on))
    return verdict_on(system, sharing.spread(on)).pooled(sharing)
