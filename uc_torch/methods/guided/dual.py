"""The Lagrangian dual of a batch: the ascent that gives prices and a bound, and the dives that round it.

On a network the ascent begins with no line's limit. After each short round, its mean output is tested on
every line under every outage, and the worst limits join the table. Any of them give a valid bound.
"""

import math
import time

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...compiled.fleet import Fleet
from ...compiled.grid import Grid
from ...compiled.levels import binding_ramps, levels_of
from ...compiled.monitored import (
    NO_ROW,
    ExportLimits,
    Monitored,
    sorted_keys,
    unmonitored,
    with_export_limits,
    with_lines,
    without_monitored,
)
from ...compiled.random import fold, logistic, uniform
from ...compiled.reach import Reach, common_reach, unlimited, useful_reach
from ...compiled.reduce import choose
from ...compiled.rows import Rows
from ...compiled.scale import Scale
from ...compiled.sharing import Sharing
from ...compiled.tree import map_tensors, zip_tensors
from ...kernels.ascent import definition, launch
from ...kernels.ascent.definition import SAMPLES, Ascent, Relaxation, StepSizes, earnings, with_closures
from ...kernels.trajectory.definition import Rules, has_trajectory, rules_of
from ..batch import Batch, Prices, settings_device
from ..clock import Advance, Clock
from .settings import SETTINGS, Range


class Dual:
    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.reach = searched_reach(batch.fleet, batch.rows, batch.reach, batch.sharing)
        self.scale = batch.system.scale
        if (sharing := batch.sharing) is not None:
            barrier = self.scale.barrier.amax(0, keepdim=True)
            self.scale = self.scale._replace(price=sharing.mean(self.scale.price), barrier=barrier)
        self.given = None if batch.relay is None else batch.relay.given
        self.export_limits: ExportLimits | None = None
        self.relaxation = self._relaxed(batch.fleet)
        self._kernel: launch.Stepper | None = None
        self._step_seconds = 0.0
        self._monitor(batch.system.monitored.keys[..., :0] if self.given is None else self.given.monitored)

    def _relaxed(self, fleet: Fleet) -> Relaxation:
        batch = self.batch
        sizes = step_sizes(settings_device(batch), 1, SETTINGS.ascent.rates)
        return relaxation_of(fleet, batch.rows, self.reach, self.scale, sizes, batch.sharing)._replace(
            keys=batch.keys
        )

    def _monitor(self, keys: Tensor) -> None:
        """Price these limits of a network, [S,T,W], and put the units' own lines into their costs."""
        rows = self.batch.rows
        limits = without_monitored(rows.grid, self.batch.system.export_limits, keys)
        if limits and not (self.export_limits and torch.equal(limits.key, self.export_limits.key)):
            penalty = SETTINGS.ascent.export_penalty * self.scale.price
            self.relaxation = self._relaxed(with_export_limits(self.batch.fleet, limits, penalty))
            self._kernel = None
        self.keys = keys
        self.export_limits = limits
        self.relaxation = self.relaxation._replace(rows=with_closures(with_lines(rows, keys)))

    def legality(self) -> Rules:
        """Each unit's own rules, with their costs made negligible."""
        return self.relaxation.rules.in_units_of(1e6 * self.scale.barrier * self.scale.money)

    def ascended(self, steps: int, clock: Clock, *, has_output: bool = False) -> Ascent:
        """Raise the bound. On a network, or if asked, its `output` is the mean of the later steps."""
        state = started_at(self.relaxation, self.given)
        if (grid := self.batch.rows.grid) is not None:
            state = self._on_grid(grid, state, steps, clock)
        elif has_output:
            state = self._measured(state, steps, SETTINGS.ascent.rates, range(steps), clock)
        else:
            state = self._on_one_bus(state, steps, clock)
        if (relay := self.batch.relay) is not None:
            prices, of_added, _ = _by_kind(self.relaxation.rows, state.prices)
            keys, order = sorted_keys(self.keys.where(of_added != 0, NO_ROW))
            relay.found = Prices(prices, state.up, state.down, keys, of_added.gather(-1, order))
        return state

    def _on_one_bus(self, state: Ascent, steps: int, clock: Clock) -> Ascent:
        """The bound is good only once the steps have grown small, so they shrink to fit the time."""
        rates = SETTINGS.ascent.rates
        first = 0
        if math.isfinite(clock.seconds_left()) and steps > SETTINGS.ascent.timed_steps + 1:
            first = 1 + SETTINGS.ascent.timed_steps
            state = self._run(state, steps, rates, range(1), clock.part(0))[0]
            state = self._run(state, steps, rates, range(1, first), clock.part(0))[0]
            steps = self._fitting(steps, clock)
        state, done = self._run(state, steps, rates, range(first, steps), clock)
        self.batch.tally.add(first + done)
        return state

    def _on_grid(self, grid: Grid, state: Ascent, steps: int, clock: Clock) -> Ascent:
        settings = SETTINGS.monitoring
        going = torch.ones_like(state.bound, dtype=torch.bool)
        short = max(2, int(settings.round_share * steps))
        state = state._replace(
            output=state.prices.new_zeros(*state.prices.shape[:2], len(grid.members.gives_at))
        )
        for _ in range(settings.rounds):
            own = clock.part(0.5 / settings.rounds, 0.15)
            before = None if going.all() else map_tensors(torch.clone, state)
            state = self._measured(state, short, settings.round_rates, range(short), own, going)
            if before is not None:
                state = zip_tensors(lambda new, old: choose(going, new, old), state, before)  # noqa: B023
            state, going = self._grown(grid, state, going)
            going = going if self.batch.sharing is None else going.any().expand_as(going)
            if not going.any() or clock.should_stop():
                break
        steps = self._fitting(steps, clock)
        first = 0
        for look in settings.late_looks:
            state = self._measured(
                state, steps, settings.last_rates, range(first, first := int(look * steps)), clock
            )
            state = self._grown(grid, state, torch.ones_like(going))[0]
        state = self._measured(state, steps, settings.last_rates, range(first, steps), clock)
        self.batch.system.monitor(self._for_dispatch(grid, state))
        return state

    def _run(self, state: Ascent, steps: int, rates: Range, some: range, clock: Clock) -> tuple[Ascent, int]:
        """Some of so many steps, and how many of them the time allowed."""
        advance = self._stepper(self._paced(steps, rates), clock)
        traces: list[Tensor] = []
        started = time.perf_counter()
        state = clock.iterate(advance, state, some, record=traces.append)
        done = sum(trace.shape[-1] for trace in traces)
        self._step_seconds = (time.perf_counter() - started) / max(done, 1)
        return state, done

    def _measured(
        self, state: Ascent, steps: int, rates: Range, some: range, clock: Clock, going: Tensor | None = None
    ) -> Ascent:
        """Some of the steps of a round. The state's output is then the mean of their later half.

        Only the scenarios that are `going` [S] keep these steps, and so are charged for them.
        """
        half = len(some) // 2
        none = state.prices.new_zeros(*state.prices.shape[:2], self.batch.rows.output.shape[1])
        state, settling = self._run(
            state._replace(output=none[..., :0]), steps, rates, some[:half], clock.part(0)
        )
        state, done = self._run(state._replace(output=none), steps, rates, some[half:], clock.part(0))
        self.batch.tally.add((settling + done) * (1 if going is None else going[:, None]))
        return state._replace(output=state.output / max(done, 1))

    def _fitting(self, steps: int, clock: Clock) -> int:
        """How many of the steps fit, at the pace of the last run."""
        fitting = SETTINGS.ascent.time_share * clock.seconds_left() / max(self._step_seconds, 1e-9)
        if fitting >= steps:
            return steps
        clock.should_stop(margin=math.inf)  # the result says that the limit had a part in it
        return min(steps, SETTINGS.ascent.timed_steps + 2 + int(fitting))

    def _paced(self, steps: int, rates: Range, stride: int = 0) -> Relaxation:
        return self.relaxation._replace(sizes=step_sizes(settings_device(self.batch), steps, rates, stride))

    def _stepper(self, problem: Relaxation, clock: Clock) -> Advance[Ascent]:
        if clock.mode != "native":
            return clock.stepper(definition.step, problem, lambda state: state.bound[:, None])
        if self._kernel is None:
            self._kernel = launch.Stepper(problem)
        else:
            self._kernel.steer(problem)
        return self._kernel

    def _broken(self, grid: Grid, state: Ascent, keys: Tensor, share: float) -> Tensor:
        """The worst limits, other than the keys, that the mean output loads beyond this share."""
        flow = grid.flows(state.output)
        excess, worst = grid.screened(flow, share)
        if (limits := self.export_limits) is not None:  # the units' costs hold these already
            charged = grid.excess_of(limits.key, flow, share).clamp(min=0)
            excess = excess.scatter_add(-1, grid.parts_of(limits.key)[0], -charged)
        return unmonitored(grid, keys, excess, worst, SETTINGS.monitoring.rows_a_round)

    def _grown(self, grid: Grid, state: Ascent, going: Tensor) -> tuple[Ascent, Tensor]:
        """With more rows in the scenarios that are going [S], and which of them have needed any."""
        more = self._broken(grid, state, self.keys, 1.0).where(going[:, None, None], NO_ROW)
        keys, order = sorted_keys(self.keys, more)
        moved = {}
        for name in ("prices", "subgradient", "square"):
            own, of_added, of_closures = _by_kind(self.relaxation.rows, getattr(state, name))
            of_added = pad(of_added, (0, more.shape[-1])).gather(-1, order)
            moved[name] = torch.cat([own, of_added, of_closures], -1)
        self._monitor(keys)
        return state._replace(**moved), (more >= 0).flatten(1).any(1)

    def _for_dispatch(self, grid: Grid, state: Ascent) -> Monitored:
        """The limits that have a price or nearly bind, and the buses that nearly shed."""
        settings = SETTINGS.monitoring
        rows = self.relaxation.rows
        assert rows.added is not None
        form = rows.added.form
        distinct = form.new_full((len(form), len(rows.added.output)), NO_ROW)
        keys = distinct.scatter(1, form.flatten(1), self.keys.flatten(1))[:, None].expand(
            -1, form.shape[1], -1
        )
        is_priced = state.prices[..., rows.added_places] != 0
        has_price = torch.zeros_like(keys, dtype=torch.bool).scatter(-1, form, is_priced)
        is_near = grid.excess_of(keys, grid.flows(state.output), settings.not_far) > 0
        keys = sorted_keys(keys.where(has_price | is_near, NO_ROW))[0]
        keys = sorted_keys(keys, self._broken(grid, state, keys, settings.nearly))[0]
        nearly_earns = (
            earnings(rows, rows.duals(state.prices)) > (settings.nearly - 1) * rows.injections.price
        )
        return Monitored(keys, self.batch.system.monitored.in_use | nearly_earns)

    def dive(self, ascent: Ascent, lean: float, iteration: int, clock: Clock) -> Ascent:
        """Go on with the ascent, rewarding each bit by how far it was on more often than `lean`.

        The reward grows from round to round, and the prices adapt as the fleet settles.
        """
        settings = SETTINGS.dive
        worth = self.batch.fleet.rating.clamp(max=self.scale.largest) * self.scale.price
        state = map_tensors(torch.clone, ascent._replace(output=ascent.output[..., :0]))
        paced = self._paced(settings.steps, settings.rates, 1)
        bias = paced.bias
        first, last = settings.rewards
        for count in range(settings.rounds):
            share = share_on(state)
            key = fold(paced.keys.new_full((), iteration), count)
            nudge = settings.noise * logistic(uniform(key, worth.shape[-1:])) * ((share > 0) & (share < 1))
            reward = first * (last / first) ** (count / settings.rounds)
            bias = bias + reward * worth * (lean - share + nudge)
            state = self._stepper(paced._replace(bias=bias), clock)(state, 1, settings.steps)[0]
            if clock.should_stop():
                break
        return state._replace(bound=ascent.bound)


def relaxation_of(
    fleet: Fleet, rows: Rows, reach: Reach, scale: Scale, sizes: StepSizes, sharing: Sharing | None
) -> Relaxation:
    rules = rules_of(fleet, reach)
    fleet = with_level_for_starts(fleet, rows)
    levels = levels_of(fleet, reach, scale.barrier * scale.money)
    if sharing is not None:  # a level that one scenario bars is barred, whatever its weight
        levels = levels._replace(
            barrier=torch.where(sharing.is_shared, levels.barrier.amax(0), levels.barrier)
        )
    no_bias = torch.zeros_like(fleet.rating)[None, None]
    keys = rows.need.new_zeros(len(rows.need), 1, dtype=torch.int64)
    return Relaxation(fleet, rows, rules, levels, scale.price, sizes, no_bias, keys, sharing)


def with_level_for_starts(fleet: Fleet, rows: Rows) -> Fleet:
    """A row on starts needs the level of a run's first period, which only a fleet with ramps has."""
    if fleet.ramps is None and rows.counts_bits and rows.starts.any():
        return fleet._replace(
            ramps=map_tensors(lambda x: x.expand(1, 1, len(fleet.rating)), unlimited(fleet))
        )
    return fleet


def searched_reach(fleet: Fleet, rows: Rows, reach: Reach, sharing: Sharing | None) -> Reach:
    """The useful part of a common reach. A unit that this would leave no trajectory keeps all of it."""
    useful = useful_reach(fleet, rows, reach)
    if sharing is None or useful.may_run is reach.may_run:
        return useful
    useful = common_reach(useful, sharing)
    is_legal = has_trajectory(rules_of(fleet, useful))[:, None]
    return zip_tensors(lambda own, whole: torch.where(is_legal, own, whole), useful, reach)


def step_sizes(device: torch.device, steps: int, rates: Range, stride: int = 0) -> StepSizes:
    """By default the samples span the last third of the steps, at an odd stride: answers often alternate."""
    paced = {
        "first_rate": rates[0],
        "decay": math.log(rates[1] / rates[0]) / steps,
        "sample_stride": stride or steps // (3 * SAMPLES) | 1,
    }
    sizes = vars(SETTINGS.ascent) | paced
    return StepSizes._make(
        torch.tensor(sizes[x], dtype=torch.float64, device=device) for x in StepSizes._fields
    )


def started_at(problem: Relaxation, given: Prices | None) -> Ascent:
    if given is None:
        return definition.start(problem)
    state = definition.start(problem, torch.cat([given.rows, given.of_monitored], -1))
    if problem.fleet.ramps is None:
        return state
    rises, falls = binding_ramps(problem.fleet, given.up.shape[1])
    return state._replace(up=given.up * rises, down=given.down * falls)


def share_on(ascent: Ascent) -> Tensor:
    """[S,T,N] how often each unit was on in the later part of the ascent."""
    return (ascent.samples.mT.sum(1, dtype=torch.uint8).mT.float() / SAMPLES).contiguous()


def _by_kind(rows: Rows, by_place: Tensor) -> tuple[Tensor, ...]:
    """Split by_place [...,P] into those of the problem's own rows, the added ones, and the closures."""
    return by_place.tensor_split([rows.added_places.start, rows.added_places.stop], -1)
