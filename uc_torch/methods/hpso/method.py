"""The settings of the two HPSO variants, and how each runs its swarms."""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from ...model.errors import InputError
from ...model.problem import Problem
from ...model.values import flag, number, whole
from ...ops.fleet import to_float32
from ...ops.random import fold
from ..base import Advance, Answer, Control, Method, Mode
from ..batch import Batch
from . import kernel, swarm
from .swarm import Constants, Stage, Swarm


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
    _kernels: ClassVar[tuple[str, ...]] = ("hpso",)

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

    def _stage(self, batch: Batch) -> Stage:
        inertia = (self.inertia, 0.0)
        if self.case == 3:
            inertia = (
                self.inertia_start,
                (self.inertia_end - self.inertia_start) / max(self.iterations - 1, 1),
            )
        bit_inertia = inertia if self.bit_inertia is None else (self.bit_inertia, 0.0)
        values = [*inertia, *bit_inertia, *(getattr(self, name) for name in Constants._fields[4:])]
        load, per_run = batch.load.lined_up(4), (*batch.keys.shape, 1, -1)
        return Stage(
            fleet=to_float32(batch.fleet),
            demand=load.demand.float(),
            capacity_needed=(load.demand + load.reserve).float(),
            initially_on=batch.fleet.initially_on.expand(per_run).contiguous(),
            initial_periods=batch.fleet.initial_periods.expand(per_run).contiguous(),
            keys=batch.keys,
            constants=Constants(*(torch.tensor(v, dtype=torch.float32, device=batch.device) for v in values)),
            particles=self.particles,
            laps=self.repair_laps,
            mutates=self.case == 2,
            clamps=self.case == 4,
            forces_all=bool(self.force_all),
        )

    def _fly(self, stage: Stage, control: Control, earlier: Tensor | None = None) -> Swarm:
        """One swarm to its end. `earlier` [S,R], the fitness of past hours, is added to the history."""
        advance: Advance[Swarm]
        if control.mode == "native":
            advance, state = partial(kernel.advance, stage), kernel.blank(stage)
        else:
            stage = stage._replace(fused=control.fuser(stage.keys))
            advance, state = (
                control.stepper(swarm.step, stage, lambda state: state.fitness),
                swarm.init(stage),
            )

        def with_earlier(state: Swarm, first: int, count: int) -> tuple[Swarm, Tensor]:
            state, trace = advance(state, first, count)
            return state, trace if earlier is None else trace + earlier.unsqueeze(-1)

        return control.iterate(with_earlier, state, range(self.iterations))

    def _search(self, batch: Batch, control: Control) -> Answer:
        answer = self._fly(self._stage(batch), control).answer
        return _reported(batch, answer.on[:, :, 0], answer.power[:, :, 0])

    def _bytes_per_run(self, problem: Problem, mode: Mode) -> int:
        # The kernel needs about 20; smaller chunks let it keep each swarm in cache for longer.
        return 120 * self.particles * problem.periods * len(problem.units)

    def _rough_seconds(self, problem: Problem) -> float:
        return 3e-9 * (self.iterations + 10) * self.particles * problem.periods * len(problem.units)


@dataclass(frozen=True, kw_only=True)
class HPSOHourly(HPSO):
    """HPSO hour after hour, each from the state that the last left. `iterations` are per hour."""

    name: ClassVar[str] = "hpso-hourly"

    def _search(self, batch: Batch, control: Control) -> Answer:
        day, periods = self._stage(batch), batch.shape[2]
        was_on, age, hours = day.initially_on, day.initial_periods, []
        fitness = torch.zeros_like(batch.keys, dtype=torch.float32)
        for hour in range(periods):
            stage = day._replace(
                demand=day.demand[..., hour : hour + 1].contiguous(),
                capacity_needed=day.capacity_needed[..., hour : hour + 1].contiguous(),
                initially_on=was_on,
                initial_periods=age,
                keys=fold(day.keys, hour),
            )
            state = self._fly(stage, control.part(1 / periods, 1 / (periods - hour)), fitness)
            on, fitness = state.answer.on[:, :, 0], fitness + state.fitness
            was_on, age = on, torch.where(on == was_on, age + 1, 1)
            hours.append((on, state.answer.power[:, :, 0]))
        return _reported(batch, *(torch.cat(parts, 2) for parts in zip(*hours, strict=True)))

    def _bytes_per_run(self, problem: Problem, mode: Mode) -> int:
        return 120 * (self.particles + problem.periods) * len(problem.units)


def _reported(batch: Batch, on: Tensor, power: Tensor) -> Answer:
    """The swarm's own outputs where surplus is allowed, as in the paper; otherwise an exact dispatch."""
    if not batch.fleet.allow_surplus:
        return Answer(on)
    return Answer(on, power.double().clamp(batch.fleet.p_min, batch.fleet.p_max) * on)
