"""Repeating a step that is defined in torch: plainly, or by replaying a CUDA graph."""

import threading
from collections.abc import Callable, Hashable
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves

from ...compiled.tree import map_tensors
from ...methods.clock import Advance

Step = Callable[..., Any]  # (context, state, iteration) -> state
_capturing = threading.Lock()


def repeated(step: Step, context: Any, objective: Callable[[Any], Tensor]) -> Advance[Any]:
    def advance(state: Any, first: int, count: int) -> tuple[Any, Tensor]:
        trace = []
        for iteration in range(first, first + count):
            state = step(context, state, torch.full((), iteration, device=context.keys.device))
            trace.append(objective(state))
        return state, torch.stack(trace, -1)

    return advance


class Graphs:
    """The graphs of one chunk. A later stage with the same shapes replays an earlier stage's."""

    def __init__(self) -> None:
        self._graphs: dict[Hashable, _Graph] = {}

    def replayed(self, step: Step, context: Any, objective: Callable[[Any], Tensor]) -> Advance[Any]:
        """As `repeated`."""

        def advance(state: Any, first: int, count: int) -> tuple[Any, Tensor]:
            key = (step, *map(_layout, tree_leaves((context, state))))
            if key not in self._graphs:
                self._graphs[key] = _Graph(step, context, state)
            graph = self._graphs[key]
            graph.take_up(context, state, first)
            trace = []
            for _ in range(count):
                graph.replay()
                trace.append(objective(graph.state).clone())  # the next replay overwrites it
            return map_tensors(torch.clone, graph.state), torch.stack(trace, -1)

        return advance


def _layout(leaf: Any) -> Hashable:
    """What a graph cannot change. A function only says how its step was compiled."""
    return (leaf.shape, leaf.dtype) if isinstance(leaf, Tensor) else None if callable(leaf) else leaf


class _Graph:
    """A step that updates its own copy of the state and the counter, from its own copy of the context."""

    def __init__(self, step: Step, context: Any, state: Any) -> None:
        self.step = step
        self.context, self.state = map_tensors(
            lambda x: x.clone(memory_format=torch.contiguous_format), (context, state)
        )
        self.source = context
        self.counter = torch.zeros((), dtype=torch.int64, device=context.keys.device)
        self.graph = self._capture() if self.counter.is_cuda else None

    def take_up(self, context: Any, state: Any, iteration: int) -> None:
        if context is not self.source:
            _copy(self.context, context)
            self.source = context
        _copy(self.state, state)
        self.counter.fill_(iteration)

    def replay(self) -> None:
        if self.graph is None:
            self._step_in_place()
            return
        with torch.cuda.device(self.counter.device):
            self.graph.replay()

    def _step_in_place(self) -> None:
        # A step may return one of its inputs in another place, so copy them all before writing any.
        _copy(self.state, map_tensors(torch.clone, self.step(self.context, self.state, self.counter)))
        self.counter += 1

    def _capture(self) -> "torch.cuda.CUDAGraph":
        device = self.counter.device
        with _capturing, torch.cuda.device(device):
            stream = torch.cuda.Stream(device)
            graph = torch.cuda.CUDAGraph()
            stream.wait_stream(torch.cuda.current_stream())
            with torch.cuda.stream(stream):
                self.step(self.context, self.state, self.counter)  # compiling cannot be captured
            torch.cuda.current_stream().wait_stream(stream)
            with torch.cuda.graph(graph, stream=stream, capture_error_mode="thread_local"):
                self._step_in_place()
        return graph


def _copy(target: Any, source: Any) -> None:
    for old, new in zip(tree_leaves(target), tree_leaves(source), strict=True):
        if isinstance(old, Tensor):
            old.copy_(new)
