"""Choosing a compile mode, and turning a torch step into something that runs many iterations."""

import math
import os
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves

from ..kernels import build
from ..kernels.check import launch as check_kernel
from ..kernels.interior import launch as interior_kernel
from ..kernels.merit import launch as merit_kernel
from ..methods.base import Method
from ..methods.batch import Batch
from ..methods.clock import Advance, Mode
from ..model.errors import InputError, warn
from ..model.problem import Problem
from ..tensors.tree import map_tensors

# Under a shorter time limit, `auto` starts no compile.
KERNEL_BUILD_SECONDS = 10.0
COMPILE_WORDS = {"auto": "auto", "on": True, "off": False}
_capturing = threading.Lock()


def dispatch_kernels(problem: Problem) -> list[build.Source]:
    """Those that its dispatch and check may need."""
    spills_for_reserve = problem.allow_surplus and problem.rules.keys() & {
        "priced reserve",
        "units barred from reserve",
    }
    needs_programme = problem.has_ramps or problem.constraints or spills_for_reserve
    kernels = (merit_kernel, check_kernel, *([interior_kernel] if needs_programme else []))
    return [kernel.KERNEL.source for kernel in kernels]


def has_dispatch_kernels(problem: Problem, device: torch.device, seconds: float = math.inf) -> bool:
    """Build them, if there is a compiler and the time for it."""
    sources = dispatch_kernels(problem)
    if device.type != "cpu" or (seconds < KERNEL_BUILD_SECONDS and not build.is_built(*sources)):
        return False
    try:
        build.load(*sources)
    except build.CompilerError:
        return False
    return True


def choose_mode(
    wanted: Any, method: Method, device: torch.device, seconds: float, problem: Problem | None = None
) -> Mode:
    """The mode. Its kernels, and those that the problem's dispatch needs, are built here.

    `auto` does not look at the size of the job: the kernels are built once per machine,
    and a run's result then never changes with the batch around it.
    """
    if wanted is not True and wanted is not False and wanted != "auto":
        raise InputError(f"compile is {wanted!r}; use True, False or 'auto'")
    if wanted is False or not method._is_swarm:
        return "eager"
    sources = [kernel.source for kernel in method._kernels]
    if problem is not None and method._dispatches:
        sources += dispatch_kernels(problem)
    try:
        if device.type == "cpu" and method._kernels:
            if wanted == "auto" and seconds < KERNEL_BUILD_SECONDS and not build.is_built(*sources):
                warn(
                    "the time limit is too short to build the CPU kernels, so this solve runs in slow eager "
                    "mode; one solve without a limit builds them for good"
                )
                return "eager"
            build.load(*sources)
            return "native"
        # Inductor is slow to start, and would make results depend on the size of the job.
        if wanted == "auto":
            return "eager"
        build.compiler()
        return "inductor"
    except build.CompilerError as error:
        warn(f"{error}; running in eager mode, which is much slower")
        return "eager"


@cache
def _inductor(step: Callable[..., Any]) -> Callable[..., Any]:
    os.environ.setdefault("TORCHINDUCTOR_CACHE_DIR", str(build.cache_folder() / "inductor"))
    return torch.compile(step)


def compiled(function: Callable[..., Any], rows: tuple[int, ...]) -> Callable[..., Any]:
    """`torch.compile`, with the axes of rows (S, R) left symbolic so that another batch size reuses it."""

    def call(*arguments: Any) -> Any:
        for tensor in tree_leaves(
            [(x.keys, x.fleet, x.rows, x.system.orders) if isinstance(x, Batch) else x for x in arguments]
        ):
            if isinstance(tensor, Tensor) and tensor.ndim >= 2:
                for axis, size in enumerate(rows):
                    if tensor.shape[axis] == size > 1:
                        torch._dynamo.maybe_mark_dynamic(tensor, axis)
        return _inductor(function)(*arguments)

    return call


def repeated(step: Callable[..., Any], context: Any, objective: Callable[[Any], Tensor]) -> Advance[Any]:
    def advance(state: Any, first: int, count: int) -> tuple[Any, Tensor]:
        trace = []
        for iteration in range(first, first + count):
            state = step(context, state, torch.full((), iteration, device=context.keys.device))
            trace.append(objective(state))
        return state, torch.stack(trace, -1)

    return advance


class Replayed:
    """A step captured once in a CUDA graph that updates its own copy of the state and counter."""

    def __init__(self, step: Callable[..., Any], context: Any, objective: Callable[[Any], Tensor]) -> None:
        self.step = step
        self.context = context
        self.objective = objective
        self.counter = torch.zeros((), dtype=torch.int64, device=context.keys.device)
        self.state: Any = None
        self.replay: Callable[[], None] = self._step_in_place

    def _step_in_place(self) -> None:
        # A step may return one of its inputs in another place, so copy them all before writing any.
        _copy(self.state, map_tensors(torch.clone, self.step(self.context, self.state, self.counter)))
        self.counter += 1

    def _capture(self) -> Callable[[], None]:
        device = self.counter.device
        with _capturing, torch.cuda.device(device):
            stream, graph = torch.cuda.Stream(device), torch.cuda.CUDAGraph()
            stream.wait_stream(torch.cuda.current_stream())
            with torch.cuda.stream(stream):
                self.step(self.context, self.state, self.counter)  # compiling cannot be captured
            torch.cuda.current_stream().wait_stream(stream)
            with torch.cuda.graph(graph, stream=stream, capture_error_mode="thread_local"):
                self._step_in_place()
        return graph.replay

    def __call__(self, state: Any, first: int, count: int) -> tuple[Any, Tensor]:
        if self.state is None:
            self.state = map_tensors(lambda x: x.clone(memory_format=torch.contiguous_format), state)
            if self.counter.is_cuda:
                self.replay = self._capture()
        _copy(self.state, state)
        self.counter.fill_(first)
        trace = []
        for _ in range(count):
            self.replay()
            trace.append(self.objective(self.state).clone())  # the next replay overwrites it
        return map_tensors(torch.clone, self.state), torch.stack(trace, -1)


def _copy(target: Any, source: Any) -> None:
    for old, new in zip(tree_leaves(target), tree_leaves(source), strict=True):
        old.copy_(new)
