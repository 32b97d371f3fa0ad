"""Finding the rows of a network that matter, while the ascent runs.

It begins with none. After each short round, its mean output is tested on every line under every outage,
and the worst rows join it without a toll. Any rows give a valid bound.
"""

from typing import TYPE_CHECKING

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...compiled.fleet import Fleet
from ...compiled.grid import Grid
from ...compiled.reduce import choose
from ...compiled.scale import Scale
from ...compiled.tree import compact_tensor, map_tensors
from ...compiled.watch import NO_ROW, Kinks, LineRows, Watch, sorted_keys, unwatched
from ...kernels.ascent.definition import Ascent
from ...kernels.ascent.lines import earnings, tolled
from ..clock import Clock

if TYPE_CHECKING:
    from .search import Search

ROUNDS = 12
ROUND_SHARE = 0.125  # of the ascent's steps
ROUND_RATES = (0.04, 0.002)
LAST_RATES = (0.02, 0.0001)
SETTLING = 0.5  # of a round's steps, before its outputs count
LATE_LOOKS = (0.25, 0.5)  # in the last round
ROWS_A_ROUND = 16  # of each period
NEARLY = 0.98  # of a limit, or of the price of shedding: a dispatch begins with these too
NOT_FAR = 0.92  # and in every period, with any of the ascent's rows that is loaded so far
HARD_KINK = 1000.0  # for a MW over a hard limit, in units of the fleet's price. Any price gives a bound


def kinked(fleet: Fleet, kinks: Kinks, scale: Scale) -> Fleet:
    surcharge = torch.where(kinks.price.isinf(), HARD_KINK * scale.price * kinks.share, kinks.price)
    convex = fleet.convex._replace(kink=compact_tensor(kinks.output), surcharge=compact_tensor(surcharge))
    return fleet._replace(convex=convex)


def with_tolls(keys: Tensor, tolls: Tensor) -> tuple[Tensor, Tensor]:
    """Of keys and tolls [S,T,W], those that are not zero."""
    keys, order = sorted_keys(keys.where(tolls != 0, NO_ROW))
    return keys, tolls.gather(-1, order)


class Watcher:
    def __init__(self, search: "Search", grid: Grid) -> None:
        self.search = search
        self.grid = grid

    @property
    def lines(self) -> LineRows:
        lines = self.search.relaxation.lines
        assert lines is not None
        return lines

    @property
    def keys(self) -> Tensor:
        return self.lines.keys

    def ascended(self, state: Ascent, steps: int, clock: Clock) -> Ascent:
        search = self.search
        going = torch.ones_like(state.bound, dtype=torch.bool)
        short = max(2, int(ROUND_SHARE * steps))
        for _ in range(ROUNDS):
            own = clock.part(0.5 / ROUNDS, 0.15)
            before = state if going.all() else map_tensors(torch.clone, state)
            state = self._measured(state, short, ROUND_RATES, range(short), own, going)
            state = Ascent._make(choose(going, *pair) for pair in zip(state, before, strict=True))
            state, going = self._grown(state, going)
            going = going if search.batch.sharing is None else going.any().expand_as(going)
            if not going.any() or clock.should_stop():
                break
        steps = search.ascender.fitting(steps, clock)
        first = 0
        for look in LATE_LOOKS:
            state = self._measured(state, steps, LAST_RATES, range(first, first := int(look * steps)), clock)
            state = self._grown(state, torch.ones_like(going))[0]
        return self._measured(state, steps, LAST_RATES, range(first, steps), clock)

    def _measured(
        self,
        state: Ascent,
        steps: int,
        rates: tuple[float, float],
        some: range,
        clock: Clock,
        going: Tensor | None = None,
    ) -> Ascent:
        """Some of the steps of a round. The state's output is then the mean of the later ones.

        Only the scenarios that are `going` [S] keep these steps, and so are charged for them.
        """
        settled = int(SETTLING * len(some))
        run = self.search.ascender.run
        state, settling = run(state, steps, rates, some[:settled], clock.part(0))
        state, done = run(
            state._replace(output=0 * state.output), steps, rates, some[settled:], clock.part(0)
        )
        self.search.batch.tally.add((settling + done) * (1 if going is None else going[:, None]))
        return state._replace(output=state.output / max(done, 1))

    def _broken(self, state: Ascent, keys: Tensor, share: float) -> Tensor:
        flow = self.grid.flows(state.output)
        excess, worst = self.grid.screened(flow, share)
        if (kinks := self.search.kinks) is not None:  # the units' costs hold these rows already
            charged = self.grid.excess_of(kinks.key, flow, share).clamp(min=0)
            excess = excess.scatter_add(-1, self.grid.parts_of(kinks.key)[0], -charged)
        return unwatched(self.grid, keys, excess, worst, ROWS_A_ROUND)

    def _grown(self, state: Ascent, going: Tensor) -> tuple[Ascent, Tensor]:
        """With more rows in the scenarios that are going [S], and which of them have needed any."""
        more = self._broken(state, self.keys, 1.0).where(going[:, None, None], NO_ROW)
        keys, order = sorted_keys(self.keys, more)
        tolls = pad(state.tolls, (0, 0, 0, more.shape[-1]))
        self.search.watch(keys)
        state = state._replace(tolls=tolls.gather(2, order.unsqueeze(-1).expand(-1, -1, -1, 3)))
        return state, (more >= 0).flatten(1).any(1)

    def for_dispatch(self, state: Ascent, least: Watch) -> Watch:
        """The rows that have a toll or nearly bind, and the buses that nearly shed."""
        tolls = state.tolls[..., 0]
        distinct = self.keys.new_full((len(tolls), len(self.lines.shift)), NO_ROW)
        distinct = distinct.scatter(1, self.lines.row.flatten(1), self.keys.flatten(1))
        keys = distinct[:, None].expand(-1, tolls.shape[1], -1)
        has_toll = torch.zeros_like(keys, dtype=torch.bool).scatter(-1, self.lines.row, tolls != 0)
        is_near = self.grid.excess_of(keys, self.grid.flows(state.output), NOT_FAR) > 0
        keys = sorted_keys(keys.where(has_toll | is_near, NO_ROW))[0]
        keys = sorted_keys(keys, self._broken(state, keys, NEARLY))[0]
        injectors = self.grid.injectors
        charged = tolled(self.grid, self.lines, tolls).injectors
        pays = earnings(injectors, state.prices, charged) > (NEARLY - 1) * injectors.price
        return Watch(keys, least.sheds | pays)
