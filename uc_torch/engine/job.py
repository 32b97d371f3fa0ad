"""Working through the chunks of one solve, on one thread a device."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import torch

from ..methods.base import Answer, Method, Mode
from ..model.errors import InputError
from ..ops.dispatch import dispatch
from ..ops.fleet import from_array
from .chunks import Chunk, Queue
from .collect import Collector, physical_memory
from .control import ChunkControl, Session
from .devices import chunk_bytes
from .prepare import Prepared

CHECKING_SECONDS = 3e-7  # per unit-period, kept back from a time limit for dispatching and checking


@dataclass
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
