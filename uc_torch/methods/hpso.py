"""The settings of the two HPSO variants, and how each runs its swarms."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from ..compiled.random import fold
from ..compiled.rows import RESERVE
from ..compiled.tree import map_tensors, to_float32
from ..kernels.hpso import definition, launch
from ..kernels.hpso.definition import Constants, HybridSwarm, Scored, Subproblem
from ..kernels.schema import Kernel
from ..model.errors import InputError
from ..model.problem import Problem
from ..model.values import flag, number, whole
from .base import Answer, Method
from .batch import Batch, settings_device
from .clock import Advance, Mode
from .tally import ENDLESS, Tally


class Flying(NamedTuple):
    """One swarm under way."""

    stage: Subproblem
    swarm: HybridSwarm
    advance: Advance[HybridSwarm]
    tally: Tally
    each_iteration: float  # evaluations

    def advanced(self, first: int, count: int) -> tuple["Flying", Tensor]:
        swarm, trace = self.advance(self.swarm, first, count)
        self.tally.add(self.each_iteration * trace.shape[-1])
        return self._replace(swarm=swarm), trace


class Day(NamedTuple):
    """The state of the hourly variant."""

    whole: Subproblem
    hours: tuple[Scored, ...]  # the answers of those that are settled
    fitness: Tensor  # [S,R] of those
    flying: Flying | None  # the hour under way; None once all are settled
    flown: int  # its iterations so far


@dataclass(frozen=True, kw_only=True)
class HPSO(Method):
    """The 2003 hybrid particle swarm over the whole horizon. Defaults are the paper's.

    Case 2 adds differential mutation. Case 3 lets the inertia fall from `inertia_start` to
    `inertia_end`. Case 4 clamps outputs to their limits instead of drawing them again.
    """

    particles: int = 20
    iterations: int = 2000
    case: int = 1
    inertia: float = 0.5
    inertia_start: float = 0.9
    inertia_end: float = 0.4
    bit_inertia: float | None = None  # None: the same as the outputs'
    social: float = 2.0  # the pull towards gbest
    cognitive: float = 2.0  # the pull towards pbest
    velocity_limit: float = 1.0  # as a share of Pmax − Pmin
    bit_velocity_limit: float = 4.0
    penalty: float = 100.0  # s = penalty + penalty_growth · ln(t + 1)
    penalty_growth: float = 1.0
    repair_laps: int = 10
    force_all: bool = False  # force minimum times on every particle, not on gbest alone

    name: ClassVar[str] = "hpso"
    refuses: ClassVar[tuple[str, ...]] = ("ramp limits", "must-run units", "renewables", "load shedding")
    _kernels: ClassVar[tuple[Kernel, ...]] = (launch.KERNEL,)
    _dispatches: ClassVar[bool] = False
    _plans_evaluations: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check(whole, 1, "iterations", "case")
        if self.case > 4:
            raise InputError(f"the setting 'case' is {self.case}; choose 1, 2, 3 or 4")
        self._check(whole, 3 if self.case == 2 else 1, "particles")  # a mutant needs two other particles
        self._check(whole, 0, "repair_laps")
        self._check(number, -math.inf, "inertia", "inertia_start", "inertia_end", "bit_inertia")
        self._check(number, 0, "social", "cognitive", "velocity_limit", "bit_velocity_limit")
        self._check(number, 0, "penalty", "penalty_growth")
        flag(self.force_all, "the setting 'force_all'")

    def _stage(self, batch: Batch) -> Subproblem:
        inertia = (self.inertia, 0.0)
        if self.case == 3:
            inertia = (
                self.inertia_start,
                (self.inertia_end - self.inertia_start) / max(self.iterations - 1, 1),
            )
        bit_inertia = inertia if self.bit_inertia is None else (self.bit_inertia, 0.0)
        values = [*inertia, *bit_inertia, *(getattr(self, name) for name in Constants._fields[4:])]
        fleet = map_tensors(lambda x: x[0, 0] if x.ndim >= 3 else x, to_float32(batch.fleet))
        demand = batch.rows.net_demand[:, None, None]
        per_run = (*batch.keys.shape, 1, 1, -1)
        switching = fleet.switching._replace(
            initially_on=batch.fleet.switching.initially_on[:, None, None].expand(per_run).contiguous(),
            initial_periods=batch.fleet.switching.initial_periods[:, None, None].expand(per_run).contiguous(),
        )
        return Subproblem(
            p_min=fleet.p_min,
            p_max=fleet.p_max,
            curves=fleet.curves,
            switching=switching,
            demand=demand.float(),
            capacity_needed=(demand + batch.rows.need[:, None, None, :, RESERVE]).float(),
            keys=batch.keys,
            constants=Constants(*torch.tensor(values, dtype=torch.float32, device=settings_device(batch))),
            particles=self.particles,
            laps=self.repair_laps,
            mutates=self.case == 2,
            clamps=self.case == 4,
            forces_all=bool(self.force_all),
        )

    def _take_off(self, batch: Batch, stage: Subproblem, start: Tensor | None) -> Flying:
        advance: Advance[HybridSwarm]
        if batch.clock.mode == "native":
            swarm = launch.init(stage)
            advance = partial(launch.advance, stage)
        else:
            swarm = definition.init(stage)
            fused = stage._replace(fused=batch.clock.fuser(stage.keys))
            advance = batch.clock.stepper(definition.step, fused, lambda state: state.fitness)
        if start is not None:  # the first particle moves off from there
            swarm.on[:, :, 0] = start
        share = stage.demand.shape[-1] / batch.shape[2]  # of the horizon
        batch.tally.add(share * (self.particles + 1))
        return Flying(stage, swarm, advance, batch.tally, share * self._evaluations_an_iteration)

    @property
    def _evaluations_an_iteration(self) -> int:
        """Each particle, any mutant of it, and the forced gbest."""
        return self.particles * (2 if self.case == 2 else 1) + 1

    def _fitting(self, evaluations: float) -> float:
        return max(1, (evaluations - self.particles - 1) / self._evaluations_an_iteration)

    def _iterations_to_spend(self, evaluations: int | None) -> int | None:
        if evaluations is None:  # the inertia of case 3 falls over a known number
            return None if self.case == 3 else ENDLESS
        return int(self._fitting(evaluations))

    def _swarm_iterations(self, batch: Batch) -> int:
        return int(min(self.iterations, self._fitting(batch.tally.limit)))

    def iteration_count(self, batch: Batch) -> int:
        return self._swarm_iterations(batch)

    def init(self, batch: Batch) -> Any:
        return self._take_off(batch, self._stage(batch), batch.start)

    def step(self, batch: Batch, state: Any, iteration: Tensor) -> Any:
        return state.advanced(int(iteration), 1)[0]

    def step_many(self, batch: Batch, state: Any, first: int, count: int) -> tuple[Any, Tensor]:
        return state.advanced(first, count)

    def best(self, batch: Batch, state: Any) -> tuple[Tensor, Tensor]:
        return state.swarm.answer.on[:, :, 0], state.swarm.fitness

    def final_answer(self, batch: Batch, state: Any) -> Answer:
        return _reported(batch, self.best(batch, state)[0], state.swarm.answer.power[:, :, 0])

    def _least_bytes(self, problem: Problem, mode: Mode) -> int:
        return self._bytes_per_run(problem, mode) // (3 if mode == "native" else 1)

    def _bytes_per_run(self, problem: Problem, mode: Mode) -> int:
        # The kernel needs about 20; smaller chunks let it keep each swarm in cache for longer.
        return 120 * self.particles * problem.periods * len(problem.units)

    def _rough_seconds(self, problem: Problem) -> float:
        return 3e-9 * (self.iterations + 10) * self.particles * problem.periods * len(problem.units)


@dataclass(frozen=True, kw_only=True)
class HPSOHourly(HPSO):
    """HPSO hour after hour, each from the state that the last left. `iterations` are per hour."""

    name: ClassVar[str] = "hpso-hourly"

    def iteration_count(self, batch: Batch) -> int:
        return batch.shape[2] * self._swarm_iterations(batch)

    def init(self, batch: Batch) -> Day:
        whole = self._stage(batch)
        nothing = torch.zeros_like(batch.keys, dtype=torch.float32)
        return Day(whole, (), nothing, self._hour(batch, whole, 0), 0)

    def _hour(self, batch: Batch, whole: Subproblem, hour: int) -> Flying:
        period = slice(hour, hour + 1)
        stage = whole._replace(
            demand=whole.demand[..., period].contiguous(),
            capacity_needed=whole.capacity_needed[..., period].contiguous(),
            keys=fold(whole.keys, hour),
        )
        return self._take_off(batch, stage, None if batch.start is None else batch.start[:, :, period])

    def _settled(self, batch: Batch, day: Day, swarm: HybridSwarm) -> Day:
        """Fix this hour's answer, and begin the next from the state that it leaves."""
        before = day.whole.switching
        on = swarm.answer.on
        age = torch.where(on == before.initially_on, before.initial_periods + 1, 1)
        whole = day.whole._replace(switching=before._replace(initially_on=on, initial_periods=age))
        hours = (*day.hours, swarm.answer)
        flying = self._hour(batch, whole, len(hours)) if len(hours) < batch.shape[2] else None
        return Day(whole, hours, day.fitness + swarm.fitness, flying, 0)

    def step(self, batch: Batch, state: Day, iteration: Tensor) -> Day:
        assert state.flying is not None
        flying = state.flying.advanced(state.flown, 1)[0]
        if state.flown + 1 == self._swarm_iterations(batch):
            return self._settled(batch, state, flying.swarm)
        return state._replace(flying=flying, flown=state.flown + 1)

    def step_many(self, batch: Batch, state: Day, first: int, count: int) -> tuple[Day, Tensor]:
        """The rest of one hour, in its share of the time."""
        assert state.flying is not None
        clock = batch.clock.part(0, 1 / (batch.shape[2] - len(state.hours)))
        traces: list[Tensor] = []
        left = range(state.flown, self._swarm_iterations(batch))
        flying = clock.iterate(Flying.advanced, state.flying, left, record=traces.append)
        return self._settled(batch, state, flying.swarm), torch.cat(traces, -1) + state.fitness[..., None]

    def is_finished(self, batch: Batch, state: Day) -> bool:
        return state.flying is None

    def best(self, batch: Batch, state: Day) -> tuple[Tensor, Tensor]:
        """Hours that are still to come repeat the present one."""
        on = [hour.on[:, :, 0] for hour in state.hours]
        if state.flying is None:
            return torch.cat(on, 2), state.fitness
        swarm = state.flying.swarm
        rest = swarm.answer.on[:, :, 0].expand(-1, -1, batch.shape[2] - len(on), -1)
        return torch.cat([*on, rest], 2), state.fitness + swarm.fitness

    def final_answer(self, batch: Batch, state: Day) -> Answer:
        while state.flying is not None:  # time ran out, but every hour needs an answer
            state = HPSOHourly.step_many(self, batch, state, 0, 1)[0]
        power = torch.cat([hour.power[:, :, 0] for hour in state.hours], 2)
        return _reported(batch, self.best(batch, state)[0], power)

    def _bytes_per_run(self, problem: Problem, mode: Mode) -> int:
        return 120 * (self.particles + problem.periods) * len(problem.units)


def _reported(batch: Batch, on: Tensor, power: Tensor) -> Answer:
    """The swarm's own outputs where surplus is allowed, as in the paper; otherwise an exact dispatch."""
    if not batch.rows.allows_surplus:
        return Answer(on)
    return Answer(on, power.double().clamp(batch.fleet.p_min, batch.fleet.p_max) * on)
