"""Taking all scenarios and runs through the windows together."""

import time
from dataclasses import replace

import torch
from torch import Tensor

from ...compiled.random import fold, run_keys
from ...compiled.stores import ENERGY
from ...compiled.tree import listed_scenarios, map_tensors, some_periods, some_scenarios
from ...dispatch.system import system_of
from ...kernels.ascent import launch as ascent_kernel
from ...methods.batch import Prices
from ...methods.clock import Mode
from ...methods.guided.dual import Dual
from ...methods.guided.effort import effort_of
from ...model.errors import warn
from ..backend.devices import CPU
from ..backend.paths import dispatch_kernels, trouble_with
from ..collect import Collector
from ..control import ChunkClock
from ..job import Job
from ..start import no_worse_than
from .bound import Stitched, bound_from
from .budgets import Budgets, net_of
from .failures import FailedWindow, cause_of
from .horizon import Cut, Horizon, cuts_of
from .outlook import Outlook
from .past import Past, past_after
from .window import Window, series_of

FINISHING_SECONDS = 4e-6  # per unit-period of a scenario, kept back from a time limit for check and bound
OUTLOOK_SHARE = 0.2  # of a time limit, for planning the budgets


class Rolling:
    """`job` is that of the whole horizon, and its collector is filled."""

    def __init__(self, job: Job, runs: int, window: int, step: int) -> None:
        self.job = job
        self.problem = problem = job.prepared.problem
        self.cuts = list(cuts_of(problem.periods, window, step))
        self.runs = runs if job.method._is_swarm else 1  # all runs of any other are the same
        self.owners = [scenario for scenario in range(problem.scenarios) for _ in range(self.runs)]
        self.keys = run_keys(job.seed, job.first_run + torch.arange(self.runs)).repeat(problem.scenarios)
        self.solved = 0  # periods
        self.failures: list[FailedWindow] = []

        kernels = [*dispatch_kernels(problem), ascent_kernel.KERNEL]
        may_compile = job.mode != "eager" or not job.method._kernels
        self.native = may_compile and not trouble_with(CPU, kernels, job.deadline - time.perf_counter())
        self.horizon = Horizon(job.prepared)
        self.outlook = Outlook(job.prepared, self.horizon, native=self.native) if problem.storage else None
        if self.outlook is not None:
            self.horizon.open_cycles(self.outlook.level[:, -1:])
        self.budgets = None
        if self.horizon.rows.has_blocks:
            self.budgets = Budgets(
                job.prepared, self.horizon, self.owners, self._clock().part(0, OUTLOOK_SHARE)
            )
        self.stitched = Stitched(problem.periods)

    @torch.no_grad()
    def run(self, devices: list[torch.device]) -> None:
        job = self.job
        job.session.bar.total = len(self.owners) * len(self.cuts)
        deadline = job.deadline - FINISHING_SECONDS * self.problem.demand.size * len(self.problem.units)
        past = planned = prices = None
        for count, cut in enumerate(self.cuts):
            now = time.perf_counter()
            if count and now > deadline:
                job.session.timed_out = True
                break
            window = self._window(count, past, planned, prices)
            found = Collector(window.problem, 1, has_bound=False)
            groups = window.groups()
            for done, group in enumerate(groups, 1):
                own = replace(
                    job,
                    prepared=window,
                    collector=found,
                    scenarios=group,
                    deadline=now + (deadline - now) / (len(self.cuts) - count) * done / len(groups),
                    last_call=deadline,
                    keeps_history=False,
                    start=None,
                    max_evaluations=job.max_evaluations / len(self.cuts),
                )
                if not job.session.interrupted:
                    own.run(1, devices)
            if job.session.interrupted or found.cost.isnan().any():
                break
            past = self._keep(window, past, found)
            planned = found.commitment[:, 0]
            if (prices := self._prices_of(window)) is not None:
                self._stitch(cut, map_tensors(lambda x: x[:: self.runs], prices))
        self._finish()

    def _stitch(self, cut: Cut, prices: Prices) -> None:
        """A block that outlasts the windows has the price that planned it."""
        if (budgets := self.budgets) is not None:
            of_rows = prices.rows[..., : budgets.prices.shape[-1]].clone()
            of_rows[..., budgets.long] = budgets.prices[:, cut.periods, budgets.long]
            prices = prices._replace(rows=of_rows)
        self.stitched.add(cut, prices)

    def _window(self, count: int, past: Past | None, planned: Tensor | None, prices: Prices | None) -> Window:
        """The overlap starts from the window before, and so do the new periods: days are much alike."""
        cut = self.cuts[count]
        length = cut.end - cut.first
        start = None
        if self.job.start is not None:
            start = self.job.start.on[:, : self.runs, cut.periods].expand(-1, self.runs, -1, -1).flatten(0, 1)
        if planned is not None:
            step = cut.first - self.cuts[count - 1].first
            overlap = planned.shape[1] - step
            fresh = planned[:, overlap:] if start is None else start[:, overlap:]
            start = torch.cat([planned[:, step:], fresh], 1)[:, :length]
            prices = map_tensors(lambda x: torch.cat([x[:, step:], x[:, overlap:]], 1)[:, :length], prices)
        energy = None if past is None else past.energy
        end_value = None if self.outlook is None else self.outlook.end_value(cut, self.owners, energy)
        problem = series_of(self.problem, cut.periods)
        fleet, rows = self.horizon.window(cut, self.owners, past, end_value)
        return Window(
            problem if self.runs == 1 else problem.select(self.owners),
            cut,
            (fleet, rows if self.budgets is None else self.budgets.applied(rows, cut)),
            fold(self.keys, count),
            start,
            prices,
            self.job.prepared.sharing,
            native=self.job.prepared.native,
        )

    def _keep(self, window: Window, past: Past | None, found: Collector) -> Past:
        cut = window.cut
        kept = cut.kept - cut.first
        whole = self.job.collector
        for target, part in zip(whole.schedules, found.schedules, strict=True):
            if target is not None and part is not None:
                target[:, :, cut.first : cut.kept] = part[:, 0, :kept].unflatten(0, (-1, self.runs))
        whole.evaluations += found.evaluations.reshape(-1, self.runs)
        schedules = map_tensors(lambda x: x[:, 0], found.schedules)
        has_failed = (found.violation[:, 0] > 0) | window.hopeless | window.torn.any(2)[:, 0]
        for index in has_failed.nonzero().flatten().tolist():
            cause = cause_of(window, index, past, *some_scenarios(schedules, slice(index, index + 1)))
            scenario, run = divmod(index, self.runs)
            for same in [run] if self.runs > 1 else range(whole.cost.shape[1]):
                self.failures.append(
                    FailedWindow(scenario, self.job.first_run + same, cut.first + 1, cut.end, cause)
                )
        if self.budgets is not None:
            rows = listed_scenarios(
                some_periods(self.horizon.rows, cut.periods), self.owners, self.problem.scenarios
            )
            self.budgets.note(cut, net_of(rows, window.true_fleet.switching.initially_on, *schedules))
        self.solved = cut.kept
        return past_after(window.window_fleet, window.rows, kept, *schedules[:3])

    def _prices_of(self, window: Window) -> Prices | None:
        """A method that has a bound of another kind gets the guided swarm's prices."""
        if not self.job.method.has_bound or not self.problem.units:
            return None
        if (found := window.found_prices()) is not None:
            return found
        clock = self._clock()
        for group in window.groups():
            batch = window.batch(group, range(1), 0, CPU, clock)
            Dual(batch).ascended(effort_of(batch, 1, has_limits=batch.rows.has_limits).ascent_steps, clock)
        return window.found_prices()

    def _clock(self) -> ChunkClock:
        mode: Mode = "native" if self.native else "eager"
        return ChunkClock(self.job.session, mode, None, self.job.deadline, 0, None, keeps_history=False)

    def _finish(self) -> None:
        """Check the whole horizon, across its seams, and bound it."""
        job = self.job
        whole = job.collector
        unsolved = self.problem.periods - self.solved
        if (
            whole.storage is not None and unsolved
        ):  # the checker takes the last energy of a cyclic store as its first
            assert self.horizon.stores is not None
            whole.storage[:, :, -1, :, ENERGY] = self.horizon.stores.initial
        sharing = job.prepared.sharing
        parts = job.prepared.parts() if sharing is None else [range(self.problem.scenarios)]
        for scenarios in parts if self.solved else ():
            chosen = slice(scenarios.start, scenarios.stop)
            fleet, rows = self.horizon.some(scenarios)
            system = system_of(*some_periods((fleet, rows), slice(self.solved)), CPU, native=self.native)
            on, power, *others = map_tensors(
                lambda x, chosen=chosen: x[chosen, :, : self.solved].clone(),  # type: ignore[misc]
                whole.schedules,
            )
            checked = system.check(on, power, *others)
            if job.start is not None and not unsolved:
                start = job.start.of(list(scenarios), range(on.shape[1]), CPU)
                checked = no_worse_than(start, system, checked, sharing)
                whole.add(list(scenarios), slice(None), checked, None, [])
            whole.cost[chosen] = checked.cost
            whole.note_overflow(chosen, checked)
            whole.violation[chosen] = checked.violation + unsolved
            if whole.lower_bound is not None and self.stitched.prices is not None and not unsolved:
                prices = some_scenarios(self.stitched.prices, chosen)
                cycle_price = None if self.outlook is None else self.outlook.value[chosen, 0]
                bound = bound_from(fleet, rows, prices, cycle_price, sharing, self._clock())
                if self.budgets is not None and sharing is None:
                    bound = bound.maximum(self.budgets.bound[chosen])
                whole.lower_bound[chosen] = bound
        if self.failures:
            warn(
                f"{len(self.failures):,} window(s) had no feasible schedule, and kept the closest one; "
                f"Result.failed_windows lists them. The first is in {self.failures[0]}"
            )
        if unsolved:
            warn(f"only the first {self.solved:,} of {self.problem.periods:,} periods were solved")
