"""The clock, Ctrl-C, the progress bar and the history of a search."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import torch
from torch import Tensor
from tqdm import tqdm

from ..methods.clock import Advance, Mode, State
from ..model.errors import warn
from .backend.compiling import MOST_COMPILES, compiled
from .backend.stepping import Graphs, repeated
from .meter import Meter

BURST_SECONDS = 0.2  # between looks at the clock and at Ctrl-C
# A kernel's call packs its state, which in a big batch takes longer than an iteration.
CALLS_A_BURST = 16
LONGEST_BURST = 3.0


@dataclass
class Session:
    """What all chunks of one solve share."""

    bar: tqdm
    interrupted: bool = False
    timed_out: bool = False
    compile_seconds: float = 0.0
    finished: int = 0  # runs
    gave_up_compiling: bool = False

    def give_up_compiling(self) -> None:
        if not self.gave_up_compiling:
            warn(
                f"torch.compile has compiled this step {MOST_COMPILES} times, so it now runs in eager mode; "
                "call torch.compiler.reset() before a solve, or use a new process"
            )
        self.gave_up_compiling = True

    def finish(self, runs: int) -> None:
        """Fill the bar up to the runs that are done, however early their search stopped."""
        self.finished += runs
        if not self.bar.disable:
            self.bar.update(max(self.finished - self.bar.n, 0))


def progress_bar(label: str, total: float, progress: bool | None) -> tqdm:
    """With `progress` None, a bar appears on a terminal once the work has taken a second."""
    return tqdm(
        desc=label,
        total=total,
        disable=None if progress is None else not progress,
        delay=0 if progress else 1,
        leave=False,
        bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}",
    )


@contextmanager
def catching_interrupt(session: Session) -> Iterator[None]:
    """The first Ctrl-C asks the search to stop; a second one raises as usual."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def stop(*_: Any) -> None:
        session.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@dataclass
class ChunkClock:
    """Implements `methods.clock.Clock`, which documents the methods."""

    session: Session
    mode: Mode
    gap: float | None
    deadline: float
    work: float  # the length of the bar that this phase fills
    graphs: Graphs | None  # on a GPU
    keeps_history: bool
    history: list[Tensor] = field(default_factory=list)  # each [S,R,I,3], as the meter stamps it
    meter: Meter | None = None

    def seconds_left(self) -> float:
        return 0.0 if self.session.interrupted else max(self.deadline - time.perf_counter(), 0.0)

    def should_stop(self, margin: float = 0.0) -> bool:
        stop = self.seconds_left() <= margin
        self.session.timed_out |= stop
        return stop

    def part(self, work: float, time: float = 1.0) -> "ChunkClock":
        spared = 0.0 if time == 1 or self.deadline == torch.inf else (1 - time) * self.seconds_left()
        return replace(self, work=self.work * work, deadline=self.deadline - spared)

    def leaving(self, seconds: float) -> "ChunkClock":
        return replace(self, deadline=self.deadline - seconds)

    def unrecorded(self) -> "ChunkClock":
        return replace(self, keeps_history=False)

    def advance(self, share: float = 1.0) -> None:
        if not (bar := self.session.bar).disable:
            bar.update(min(self.work * share, bar.total - bar.n))

    def record(self, objective: Tensor) -> None:
        if self.keeps_history and self.meter is not None:
            self.history.append(self.meter.stamped(objective))

    def fuser(self, keys: Tensor) -> Callable[[Any], Any]:
        if self.mode != "inductor":
            return lambda function: function
        at_limit = self.session.give_up_compiling
        return cache(lambda function: self._timing_first_call(compiled(function, keys.shape, at_limit)))

    def stepper(
        self, step: Callable[..., Any], context: Any, objective: Callable[[Any], Tensor]
    ) -> Advance[Any]:
        return (self.graphs.replayed if self.graphs else repeated)(step, context, objective)

    def _timing_first_call(self, step: Callable[..., Any]) -> Callable[..., Any]:
        first = True

        def call(*arguments: Any) -> Any:
            nonlocal first
            started, state = time.perf_counter(), step(*arguments)
            self.session.compile_seconds += first * (time.perf_counter() - started)
            first = False
            return state

        return call

    def iterate(
        self,
        advance: Advance[State],
        state: State,
        iterations: range,
        *,
        finished: Callable[[State], bool] | None = None,
        record: Callable[[Tensor], None] | None = None,
    ) -> State:
        done = 0
        count = 1
        burst = BURST_SECONDS
        while done < len(iterations):
            started = time.perf_counter()
            count = min(count, len(iterations) - done)
            state, trace = advance(state, iterations[done], count)
            if trace.is_cuda:  # or the pace would be that of queueing the work
                torch.cuda.current_stream(trace.device).synchronize()
            if record is not None:
                record(trace)
            count = trace.shape[-1]
            done += count
            self.advance(count / len(iterations))
            pace = (time.perf_counter() - started) / count + 1e-9
            if done == 1 and self.mode == "native":
                burst = min(max(burst, CALLS_A_BURST * pace), LONGEST_BURST)
            # Outside the kernels a first step may hold a compile, and so tells nothing of the next.
            margin = pace if done > 1 or self.mode == "native" else 0.0
            if done >= len(iterations) or (finished and finished(state)) or self.should_stop(margin):
                break
            count = max(1, min(64 * count, int(min(burst, self.seconds_left() / 2) / pace)))
        return state
