"""The one entry point that runs every method."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Literal

import torch

from ..methods.base import Answer, Method, Mode
from ..methods.registry import method_named
from ..model.errors import ImpossibleError, InputError, warn
from ..model.impossible import impossible_scenarios, warn_about_units
from ..model.problem import Problem
from ..model.values import number, whole
from ..ops.dispatch import dispatch
from ..ops.fleet import from_array
from .chunks import Chunk, Queue
from .collect import Collector, physical_memory
from .compiling import choose_mode
from .control import ChunkControl, Session, catching_interrupt, progress_bar
from .devices import chunk_bytes, devices_named
from .prepare import Prepared, check_rules
from .result import Result

# Kept back from a time limit, for dispatching and checking: a share of it, and seconds per unit-period.
RESERVED_SHARE = 0.02
CHECKING_SECONDS = 3e-7


def solve(
    problem: Problem,
    method: str | Method = "guided",
    *,
    runs: int = 1,
    seed: int = 0,
    time_limit: float | None = None,
    gap: float | None = None,
    device: Any = "auto",
    compile: bool | Literal["auto"] = "auto",
    progress: bool | None = None,
    history: bool = False,
    first_run: int = 0,
) -> Result:
    """Solve every scenario of `problem`, `runs` times each.

    Run k depends only on the problem, the method's settings, `seed` and k, for one device type and
    compile mode and without a time limit. Runs are numbered from `first_run`. `time_limit` is in
    seconds for the whole call, and `gap` is the fraction of the lower bound at which a run stops.
    On Ctrl-C the best so far is returned.
    """
    started = time.perf_counter()
    method = method if isinstance(method, Method) else method_named(method)
    runs, first_run, seed = whole(runs, "runs", 1), whole(first_run, "first_run"), checked_seed(seed)
    limit = math.inf if time_limit is None else number(time_limit, "time_limit", 0, unlimited=True)
    gap = None if gap is None else number(gap, "gap", 0)
    if gap is not None and not method._has_bound:
        warn(f"method {method.name} has no lower bound, so gap cannot stop it")
    devices = devices_named(device)
    check_rules(problem, f"method {method.name}", method.refuses)
    prepared, collector = Prepared(problem), Collector(problem, runs, method._has_bound)
    impossible = impossible_scenarios(problem, prepared.reach)
    _raise_if_alone(problem, impossible)
    warn_about_units(problem, prepared.reach)
    mode, build_seconds = choose_mode(compile, method, problem, runs, devices[0], limit)

    possible = [index for index in range(problem.scenarios) if index not in impossible]
    with progress_bar(method.name, len(possible) * runs, progress) as bar:
        session = Session(bar, compile_seconds=build_seconds)
        deadline = started + limit * (1 - RESERVED_SHARE)
        job = _Job(
            prepared, method, collector, session, possible, seed, first_run, mode, gap, deadline, history
        )
        job.fill_impossible(sorted(impossible), runs, devices[0])
        with catching_interrupt(session):
            job.run(runs, devices)

    if collector.lower_bound is not None:
        for index in collector.lower_bound.isposinf().nonzero().flatten().tolist():
            impossible.setdefault(
                index, f"the closest schedule still breaks a rule{_closest(collector, problem, index)}"
            )
    _raise_if_alone(problem, impossible)
    if missing := int(collector.cost.isnan().sum()):
        warn(f"{missing:,} of {collector.cost.numel():,} runs never started; their cost is NaN")
    return Result(
        problem=problem,
        method=method,
        seed=seed,
        first_run=first_run,
        **collector.tensors(),
        history=collector.history() if history else None,
        impossible=impossible,
        status="interrupted" if session.interrupted else "time_limit" if session.timed_out else "finished",
        device=devices[0].type,
        compile_mode=mode,
        seconds=time.perf_counter() - started,
        compile_seconds=session.compile_seconds,
    )


def checked_seed(seed: Any) -> int:
    """Any integer, however large."""
    return seed if type(seed) is int else int(seed) if hasattr(seed, "__index__") else whole(seed, "seed")


def _raise_if_alone(problem: Problem, impossible: dict[int, str]) -> None:
    if impossible and problem.scenarios == 1:
        raise ImpossibleError(f"{problem.name} is impossible: {impossible[0]}")


def _closest(collector: Collector, problem: Problem, scenario: int) -> str:
    from ..model.schedule import Schedule

    schedule = Schedule(
        problem.scenario(scenario), collector.commitment[scenario, 0], collector.power[scenario, 0]
    )
    return "".join(f", in {violation}" for violation in schedule.violations[:1])


@dataclass
class _Job:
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

    def fill_impossible(self, scenarios: list[int], runs: int, device: torch.device) -> None:
        """An impossible scenario is not searched. It gets every unit that may run, and its violations."""
        for scenario in scenarios:
            batch = self.prepared.batch([scenario], range(1), self.seed, device)
            on = batch.force_minimum_times(from_array(self.prepared.reach.may_run).to(device))[None, None]
            answer = Answer(
                on, dispatch(batch.fleet, batch.load, on)[0], batch.fleet.p_min.new_full((1,), math.inf)
            )
            self.collector.add([scenario], slice(runs), batch, answer, [])

    def run(self, runs: int, devices: list[torch.device]) -> None:
        if not self.scenarios:
            return
        everything = Chunk(range(len(self.scenarios)), range(runs))
        per_run = self.method._bytes_per_run(self.prepared.problem, self.mode)
        if devices[0].type == "cpu" and per_run > 4 * physical_memory():
            raise _too_large(self.method)
        fitting = min(chunk_bytes(device) for device in devices) // per_run
        queue = Queue(everything, max(1, min(fitting, -(-everything.size // len(devices)))))
        if len(devices) == 1:
            self._work(queue, devices[0], 1)
            return
        with ThreadPoolExecutor(len(devices)) as pool:
            list(pool.map(lambda device: self._work(queue, device, len(devices)), devices))

    def _work(self, queue: Queue, device: torch.device, workers: int) -> None:
        overrun = None  # by how long the last chunk missed its own deadline
        while taken := queue.take():
            chunk, share = taken
            now = time.perf_counter()
            if overrun is not None and (self.session.interrupted or now > self.deadline):
                self.session.timed_out = True
                return
            elements = chunk.size * self.prepared.reach.floor.size
            reserved = max(overrun or 0.0, CHECKING_SECONDS * elements * (device.type == "cpu"))
            deadline = now + (self.deadline - now) * min(1.0, share * workers) - reserved
            try:
                self._solve(chunk, device, deadline)
            except torch.OutOfMemoryError:
                if chunk.size == 1:
                    raise _too_large(self.method) from None
                queue.halve(chunk)
                continue
            overrun = max(time.perf_counter() - max(deadline, now), 0.0)

    @torch.no_grad()
    def _solve(self, chunk: Chunk, device: torch.device, deadline: float) -> None:
        scenarios = self.scenarios[chunk.scenarios.start : chunk.scenarios.stop]
        numbers = range(self.first_run + chunk.runs.start, self.first_run + chunk.runs.stop)
        batch = self.prepared.batch(scenarios, numbers, self.seed, device)
        graphs = device.type == "cuda" and bool(self.method._kernels)
        control = ChunkControl(
            self.session, self.mode, self.gap, deadline, chunk.size, graphs, self.keeps_history
        )
        answer = self.method._search(batch, control)
        self.collector.add(
            scenarios, slice(chunk.runs.start, chunk.runs.stop), batch, answer, control.history
        )


def _too_large(method: Method) -> InputError:
    return InputError(
        f"one run of {method.name} does not fit in memory; use fewer particles, units or periods"
    )
