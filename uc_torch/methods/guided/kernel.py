"""The dual ascent and the flights on the CPU kernels, which want the unit as the outer axis."""

import torch
from torch import Tensor

from ...ops import native
from ...ops.bound import Ascent, Relaxation
from ...ops.cost import fuel_cost
from ...ops.levels import ramp_limited
from ...ops.trajectory import Rules
from ..base import Advance
from .state import Course, Swarm


def _by_unit(rules: Rules) -> list[Tensor]:
    return [rules.first_switch.T.contiguous(), rules.warm_start.T.contiguous(), *rules[2:]]


def ascent(problem: Relaxation) -> Advance[Ascent]:
    fleet, load, rules, levels, schedule, _ = problem
    table = fleet.p_min
    if fleet.has_ramps:
        end_costs = [fuel_cost(fleet.convex, fleet.p_min + limit) for limit in levels[:2]]
        table = torch.stack([*levels, *end_costs], -1).transpose(0, 2).contiguous()
    limited = ramp_limited(fleet, levels) & fleet.has_ramps
    inputs = [
        *(load.reserve, load.least, load.most, fleet.p_min, fleet.p_max, fleet.ramp_up, fleet.ramp_down),
        *(*fleet.convex, *_by_unit(rules), limited, table),
        torch.stack([*schedule, table.new_tensor(fleet.shedding_cost)]),
    ]

    def advance(state: Ascent, first: int, count: int) -> tuple[Ascent, Tensor]:
        up, down, samples = (x.mT.contiguous() for x in (state.up, state.down, state.samples))
        options = [first, count, fleet.allow_surplus, fleet.has_ramps]
        native.run("ascent", inputs, [*state[:3], up, down, state.bound, samples], options)
        return state._replace(up=up.mT, down=down.mT, samples=samples.mT), state.bound

    return advance


def flights(course: Course) -> Advance[Swarm]:
    largest = course.tables.exact[0, 0, ..., 1:].abs().amax((0, 1, 2)).float()
    inputs = [
        *(course.keys, *_by_unit(course.rules), course.ramp_limited, course.size, largest, *course.tables),
        *(course.multipliers, course.doubt, course.target, torch.stack(course.tuning)),
    ]

    def advance(swarm: Swarm, first: int, count: int) -> tuple[Swarm, Tensor]:
        pbest, trace = swarm.pbest.mT.contiguous(), swarm.cost.new_empty(*course.keys.shape, count)
        options = [first, count, course.soft_rounds, course.hard_rounds, course.accepted]
        native.run("flight", inputs, [pbest, *swarm[1:], trace], options)
        return swarm._replace(pbest=pbest.mT), trace

    return advance
