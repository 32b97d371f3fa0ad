"""Runs of the ascent: the first, for prices and a bound, and the dives that round its answers."""

import math
import time
from functools import cached_property

import torch
from torch import Tensor

from ...compiled.levels import binding_ramps
from ...compiled.random import fold, logistic, uniform
from ...compiled.tree import map_tensors
from ...kernels.ascent import definition, launch
from ...kernels.ascent.definition import SAMPLES, Ascent, Relaxation, StepSizes
from ...kernels.ascent.lines import admissible_tolls
from ..batch import Prices
from ..clock import Advance, Clock

RATES = (0.05, 0.0001)  # of the ascent's first and last steps, as shares of the prices
ASCENT = {"momentum": 0.7, "memory": 0.95, "ramp_rate": 2.0, "supply_memory": 0.97}
TIMED_STEPS = 4
DIVE_ROUNDS = 12
DIVE_STEPS = 60
DIVE_RATES = (0.004, 0.0005)
DIVE_REWARDS = (3e-4, 0.3)
DIVE_NOISE = 0.03  # parts units that are alike


def step_sizes(
    device: torch.device, steps: int, rates: tuple[float, float] = RATES, stride: int = 0
) -> StepSizes:
    """By default the samples span the last third of the steps, at an odd stride: answers often alternate."""
    sizes = dict(
        ASCENT,
        first_rate=rates[0],
        decay=math.log(rates[1] / rates[0]) / steps,
        sample_stride=stride or steps // (3 * SAMPLES) | 1,
    )
    return StepSizes(
        **{name: torch.tensor(value, dtype=torch.float64, device=device) for name, value in sizes.items()}
    )


def share_on(ascent: Ascent) -> Tensor:
    """[S,T,N] how often each unit was on in the later part of the ascent."""
    return (ascent.samples.mT.sum(1, dtype=torch.uint8).mT.float() / SAMPLES).contiguous()


def started_at(problem: Relaxation, given: Prices | None) -> Ascent:
    state = definition.start(problem)
    if given is None:
        return state
    state = state._replace(prices=definition.admissible(problem.rows, given.rows))
    if problem.lines is not None:
        state.tolls[..., 0] = admissible_tolls(problem.lines, given.tolls)
    if problem.fleet.ramps is None:
        return state
    rises, falls = binding_ramps(problem.fleet, given.up.shape[1])
    return state._replace(up=given.up * rises, down=given.down * falls)


class Ascender:
    def __init__(self, relaxation: Relaxation, weight: Tensor) -> None:
        """`weight` [S,1,N] is about what each unit's output is worth in a period."""
        self.relaxation = relaxation
        self.weight = weight
        self.step_seconds = 0.0

    @cached_property
    def _kernel(self) -> launch.Stepper:
        return launch.Stepper(self.relaxation)

    def _stepper(self, problem: Relaxation, clock: Clock) -> Advance[Ascent]:
        if clock.mode != "native":
            return clock.stepper(definition.step, problem, lambda state: state.bound[:, None])
        self._kernel.steer(problem)
        return self._kernel

    def _paced(self, steps: int, rates: tuple[float, float], stride: int = 0) -> Relaxation:
        device = self.relaxation.sizes.decay.device
        return self.relaxation._replace(sizes=step_sizes(device, steps, rates, stride))

    def run(
        self, state: Ascent, steps: int, rates: tuple[float, float], some: range, clock: Clock
    ) -> tuple[Ascent, int]:
        """Some of so many steps, and how many of them the time allowed."""
        advance = self._stepper(self._paced(steps, rates), clock)
        traces: list[Tensor] = []
        started = time.perf_counter()
        state = clock.iterate(advance, state, some, record=traces.append)
        done = sum(trace.shape[-1] for trace in traces)
        self.step_seconds = (time.perf_counter() - started) / max(done, 1)
        return state, done

    def fitting(self, steps: int, clock: Clock) -> int:
        """At the pace of the last run."""
        if 0.7 * clock.seconds_left() >= steps * self.step_seconds:
            return steps
        clock.should_stop(margin=math.inf)  # the result says that the limit had a part in it
        return min(steps, TIMED_STEPS + int(0.7 * clock.seconds_left() / self.step_seconds))

    def ascend(self, state: Ascent, steps: int, clock: Clock) -> tuple[Ascent, int]:
        """With how many steps it took. The bound is good only once they have grown small, so they shrink
        to fit the time."""
        advance = self._stepper(self.relaxation, clock)
        done = 0
        if math.isfinite(clock.seconds_left()) and steps > TIMED_STEPS + 1:
            state = advance(state, 0, 1)[0]
            started = time.perf_counter()
            state = clock.part(0).iterate(advance, state, range(1, done := 1 + TIMED_STEPS))
            fitting = 0.7 * TIMED_STEPS * clock.seconds_left() / (time.perf_counter() - started)
            if fitting < steps:
                steps = done + 1 + int(fitting)
                advance = self._stepper(self._paced(steps, RATES), clock)
                clock.should_stop(margin=math.inf)  # the result says that the limit had a part in it
        traces: list[Tensor] = []
        state = clock.iterate(advance, state, range(done, steps), record=traces.append)
        return state, done + sum(trace.shape[-1] for trace in traces)

    def dive(self, ascent: Ascent, lean: float, iteration: int, clock: Clock) -> Ascent:
        """Go on with the ascent, rewarding each bit by how far it was on more often than `lean`.

        The reward grows from round to round, and the prices adapt as the fleet settles.
        """
        state = map_tensors(torch.clone, ascent)
        paced = self._paced(DIVE_STEPS, DIVE_RATES, 1)
        bias = paced.bias
        for count in range(DIVE_ROUNDS):
            share = share_on(state)
            key = fold(paced.keys.new_full((), iteration), count)
            nudge = DIVE_NOISE * logistic(uniform(key, self.weight.shape[-1:])) * ((share > 0) & (share < 1))
            reward = DIVE_REWARDS[0] * (DIVE_REWARDS[1] / DIVE_REWARDS[0]) ** (count / DIVE_ROUNDS)
            bias = bias + reward * self.weight * (lean - share + nudge)
            state = self._stepper(paced._replace(bias=bias), clock)(state, 1, DIVE_STEPS)[0]
            if clock.should_stop():
                break
        return state._replace(bound=ascent.bound)
