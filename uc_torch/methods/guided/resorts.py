"""Which runs get the last resorts: the repair, and HiGHS's polish."""

from typing import Literal, NamedTuple

from torch import Tensor

from ...compiled.solution import Solution
from .settings import SETTINGS

Polish = bool | Literal["auto"]


class LastResorts(NamedTuple):
    """What is known of the runs of a search. With a shared commitment, S is one."""

    polish: Polish
    bound: Tensor  # [S,1]
    enough: Tensor  # [S,1] the cost at which a run is done
    open_bits: Tensor  # [S,1] the on/off decisions that the units' own rules leave open
    has_hope: Tensor  # [S,1] false where the problem is known to be impossible
    is_plain: Tensor  # [S,R] whether the merit order was its dispatch, so that its estimate was exact
    is_blurred: bool  # whether the estimate saw stores, lines, limits or scenarios, as it does only roughly

    def wants_repair(self, found: Solution) -> Tensor:
        """[S,R]. On few bits the polish does better, if it takes them."""
        is_small = self.open_bits <= SETTINGS.polish.whole_bits
        is_far = self._gap(found) > SETTINGS.repair.wide_gap
        pays = is_small & is_far & (found.cost > self.enough)
        is_left_to_polish = is_small & self.wants_polish(found)
        return (~found.feasible | pays) & self.has_hope & ~self.is_plain & ~is_left_to_polish

    def wants_polish(self, found: Solution) -> Tensor:
        """[S,R], by the table in docs/guided.md."""
        settings = SETTINGS.polish
        gap = self._gap(found)
        is_far = gap > settings.wide_gap
        is_tiny = (self.open_bits <= settings.small_bits) & (gap > settings.small_gap)
        is_small = (self.open_bits <= settings.whole_bits) & (gap > settings.blurred_gap)
        is_likely_to_pay = is_far | is_tiny | (is_small & self.is_blurred)
        pays = (is_likely_to_pay | (self.polish is True)) & (found.cost > self.enough) & ~self.is_plain
        return (~found.feasible | pays) & self.has_hope & bool(self.polish)

    def _gap(self, found: Solution) -> Tensor:
        return (found.cost - self.bound) / self.bound.abs()
