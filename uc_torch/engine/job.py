"""Working through the chunks of one solve, on one thread a device."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import torch

from ..compiled.solution import Solution
from ..methods.base import Answer, Method
from ..methods.batch import Batch
from ..methods.clock import Mode
from ..model.errors import InputError
from .backend.devices import chunk_bytes
from .backend.memory import TooBigForGpuError, check_fits, is_out_of_memory
from .backend.stepping import Graphs
from .chunks import Chunk, Queue
from .collect import Collector
from .control import ChunkClock, Session
from .drive import drive
from .meter import Meter
from .prepare import Prepared
from .start import Start, no_worse_than

CHECKING_SECONDS = 3e-7  # per unit-period, kept back from a time limit for dispatching and checking
ITERATING = 0.7  # of the progress bar; the rest is for what a method does before and after
TIED_CHUNK_BYTES = 2**29
RUNS_A_THREAD = 2  # in a chunk on a network, where that fits in as many bytes
BYTES_PER_TIED_BIT = 48  # of each scenario of a run, where they share a commitment
FEWER = "use fewer particles, units or periods"


@dataclass(kw_only=True)
class Job:
    prepared: Prepared
    method: Method
    collector: Collector
    session: Session
    scenarios: list[int]
    seed: int
    first_run: int
    mode: Mode
    gap: float | None
    deadline: float
    keeps_history: bool
    start: Start | None
    max_evaluations: float = math.inf  # of each run
    last_call: float | None = None  # after which no chunk begins; by default, the deadline

    def fill_impossible(self, scenarios: list[int], runs: int, device: torch.device) -> None:
        """An impossible scenario is not searched. It gets every unit that may run, and its violations."""
        for scenario in scenarios:
            batch = self.prepared.batch([scenario], range(1), self.seed, device, self._clock(0, device))
            checked = batch.system.at_idle(batch.all_on())
            self.collector.add(
                [scenario], slice(runs), checked, torch.full_like(checked.cost[0], math.inf), []
            )

    def run(self, runs: int, devices: list[torch.device]) -> None:
        if not self.scenarios:
            return
        everything = Chunk(range(len(self.scenarios)), range(runs), self.prepared.sharing is not None)
        problem = self.prepared.problem
        per_run = max(self.method._bytes_per_run(problem, self.mode), 200 * problem.periods)
        if devices[0].type == "cpu":
            least = self.method._least_bytes(problem, self.mode)
            check_fits(least, f"one run of {self.method.name}", FEWER)
        fitting = min(chunk_bytes(device) for device in devices) // per_run
        if problem.network and devices[0].type == "cpu":  # a lone dispatch would keep only one thread busy
            fitting = max(fitting, min(RUNS_A_THREAD * torch.get_num_threads(), TIED_CHUNK_BYTES // per_run))
        if everything.is_tied:  # each chunk repeats the ascent of all scenarios, so they are large
            room = TIED_CHUNK_BYTES if devices[0].type == "cpu" else min(map(chunk_bytes, devices)) // 4
            own = BYTES_PER_TIED_BIT * problem.periods * len(problem.units)
            fitting = room // (own + per_run // len(self.scenarios))
        queue = Queue(everything, max(1, min(fitting, -(-everything.size // len(devices)))))
        if len(devices) == 1:
            self._work(queue, devices[0], 1)
            return
        with ThreadPoolExecutor(len(devices)) as pool:
            list(pool.map(lambda device: self._work(queue, device, len(devices)), devices))

    def _work(self, queue: Queue, device: torch.device, workers: int) -> None:
        overruns: list[float] = []  # by how long each chunk missed its own deadline
        while taken := queue.take():
            chunk, share = taken
            now = time.perf_counter()
            if overruns and (self.session.interrupted or now > (self.last_call or self.deadline)):
                self.session.timed_out = True
                return
            problem = self.prepared.problem
            elements = chunk.size * problem.periods * len(problem.units) * (device.type == "cpu")
            # One late chunk may have held a compile; two in a row are the pace.
            reserved = max(min([0.0, 0.0, *overruns][-2:]), CHECKING_SECONDS * elements)
            deadline = now + (self.deadline - now) * min(1.0, share * workers) - reserved
            try:
                self._solve(chunk, device, deadline)
            except (RuntimeError, MemoryError) as error:
                if not is_out_of_memory(error):
                    raise
                is_least = chunk.count_parts(1) == 1
                if is_least and device.type == "cuda":
                    raise TooBigForGpuError(
                        f"one run of {self.method.name} does not fit on {device}"
                    ) from None
                if is_least:
                    raise InputError(
                        f"one run of {self.method.name} does not fit in memory; {FEWER}"
                    ) from None
                queue.halve(chunk)
                continue
            overruns = [*overruns[-1:], max(time.perf_counter() - max(deadline, now), 0.0)]

    def _clock(self, work: float, device: torch.device, deadline: float = math.inf) -> ChunkClock:
        graphs = Graphs() if device.type == "cuda" else None
        return ChunkClock(self.session, self.mode, self.gap, deadline, work, graphs, self.keeps_history)

    @torch.no_grad()
    def _solve(self, chunk: Chunk, device: torch.device, deadline: float) -> None:
        scenarios = self.scenarios[chunk.scenarios.start : chunk.scenarios.stop]
        numbers = range(self.first_run + chunk.runs.start, self.first_run + chunk.runs.stop)
        started = time.perf_counter()
        clock = self._clock(chunk.size, device, deadline)
        batch = self.prepared.batch(scenarios, numbers, self.seed, device, clock)
        batch.tally.limit = self.max_evaluations
        clock.meter = Meter(batch.tally, started) if self.keeps_history else None
        batch = replace(batch, clock=clock.part(1 - ITERATING))
        start = self.start and self.start.of(scenarios, chunk.runs, device)
        if start is not None:
            batch = replace(batch, start=start.on.expand(batch.shape))
        answer = drive(self.method, batch, clock.part(ITERATING)) if batch.shape[3] else _uncommitted(batch)
        runs = slice(chunk.runs.start, chunk.runs.stop)
        evaluations = batch.tally.spent.to("cpu", copy=True)
        checked = _checked(batch, answer)
        if start is not None:
            checked = no_worse_than(start, batch.system, checked, batch.sharing)
        cost = checked.cost.masked_fill(~checked.feasible, math.inf)
        _check_bound(
            self.method, answer, cost if batch.sharing is None else batch.sharing.mean(cost).expand_as(cost)
        )
        self.collector.add(scenarios, runs, checked, answer.lower_bound, clock.history)
        self.collector.evaluations[scenarios, runs] = evaluations
        self.session.finish(chunk.size)


def _checked(batch: Batch, answer: Answer) -> Solution:
    """A method's outputs stand only where they say all of a schedule."""
    if answer.power is None or batch.rows.stores or batch.rows.injections.are_stated:
        return batch.system.dispatch(answer.commitment)
    return batch.system.check(answer.commitment, answer.power.double())


def _uncommitted(batch: Batch) -> Answer:
    """With no unit to commit, the dispatch is the optimum."""
    on = torch.zeros(batch.shape, dtype=torch.bool, device=batch.device)
    checked = batch.evaluate(on)
    batch.clock.record(checked.cost.unsqueeze(-1))
    return Answer(on, checked.power, checked.cost.masked_fill(~checked.feasible, math.inf)[:, 0])


def _check_bound(method: Method, answer: Answer, feasible_cost: torch.Tensor) -> None:
    """A schedule may use the checker's tolerance, which is worth far less than this margin."""
    if answer.lower_bound is None or type(method).__module__.startswith("uc_torch."):
        return
    cheapest = feasible_cost.amin(1)
    if (wrong := answer.lower_bound > cheapest + 1e-4 * cheapest.abs() + 1).any():
        raise InputError(
            f"method {method.name}: it returned a lower bound of {answer.lower_bound[wrong][0]:,.2f} beside "
            f"a feasible schedule that costs {cheapest[wrong][0]:,.2f}; return a true bound"
        )
