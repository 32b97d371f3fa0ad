"""Each kernel solves a tiny problem on some device, and is compared with its definition on the CPU."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...compiled.sharing import Sharing
from ...compiled.tree import map_tensors, to_device
from ...dispatch.system import System
from ...kernels.ascent import definition as ascent
from ...kernels.ascent import launch as ascent_kernel
from ...kernels.cache import CompilerError
from ...kernels.cuda import launch as gpu
from ...kernels.cuts import definition as cuts
from ...kernels.cuts import launch as cuts_kernel
from ...kernels.flight import definition as flight
from ...kernels.flight import launch as flight_kernel
from ...kernels.hpso import definition as hpso
from ...kernels.hpso import launch as hpso_kernel
from ...kernels.schema import Kernel
from ...methods.batch import Batch
from ...methods.guided.search import Budget, Search
from ...methods.hpso import HPSO
from ...model.branch import Line
from ...model.curves import Piecewise, Quadratic
from ...model.network import Network
from ...model.problem import Problem
from ...model.storage import Storage
from ...model.unit import Unit
from ..control import ChunkClock, Session, progress_bar
from ..prepare import Prepared
from .devices import CPU

DEMAND = np.array([[310.0, 420, 505, 380, 290], [335, 465, 440, 350, 395]])
BUDGET = Budget(
    particles=3, iterations=1, patience=math.inf, ascent_steps=4, accepted=3, soft_rounds=2, hard_rounds=1
)
Pair = tuple[Sequence[Tensor], Sequence[Tensor]]  # what the kernel found, and what the definition did
_troubles: dict[tuple[torch.device, Kernel], str | None] = {}


def _batch(device: torch.device, *, ramps: bool, native: bool) -> Batch:
    def limits(mw: float) -> dict[str, Any]:
        return {"ramp_up": mw, "ramp_down": mw} if ramps else {}

    units = [
        Unit(
            "A",
            90,
            310,
            Quadratic(710, 16.3, 0.0021),
            min_up=3,
            initially_on=True,
            initial_power=240,
            **limits(55),
        ),
        Unit(
            "B", 45, 170, Quadratic(390, 19.1, 0.0043), min_down=2, startup=((1, 310), (4, 770)), **limits(70)
        ),
        Unit("C", 20, 125, Piecewise(((20, 830), (75, 2140), (125, 3610))), min_up=2, startup=((1, 140),)),
        Unit("D", 10, 85, Quadratic(170, 27.7, 0.011)),
        Unit("E", 5, 60, Quadratic(95, 33.4, 0.017)),
    ]
    stores = [
        Storage("F", 21, 47, charge_efficiency=0.93, standing_loss=0.013, initial_energy=19),
        Storage("G", 13, 31, discharge_efficiency=0.89, inflow=2.3, spill_cost=0.7, cyclic=True),
    ]
    return _batch_of(Problem(units, DEMAND, DEMAND / 11, storage=stores * ramps), device, native)


def _batch_of(problem: Problem, device: torch.device, native: bool) -> Batch:
    session = Session(progress_bar("", 1, False))
    clock = ChunkClock(session, "native" if native else "eager", None, math.inf, 0, None, False)
    return Prepared(problem, native=native).batch(range(2), range(1), 0, device, clock)


def _on_grid(device: torch.device, native: bool) -> Batch:
    """The same on three buses, of which the last hangs on one line."""
    problem = _batch(CPU, ramps=True, native=False).problem
    lines = [
        Line("1", "a", "b", 0.11, 97, emergency_limit=171, overflow_cost=37),
        Line("2", "a", "b", 0.13, 103, emergency_limit=163, overflow_cost=41),
        Line("3", "c", "a", 0.17, 83, overflow_cost=29),
    ]
    problem = replace(
        problem,
        units=[replace(unit, bus=bus) for unit, bus in zip(problem.units, "acbbb", strict=True)],
        storage=[replace(store, bus="b") for store in problem.storage],
        network=Network({"a": 1, "b": 4, "c": 0}, lines, outages="all"),
        shedding_cost=31.9,
    )
    return _batch_of(problem, device, native)


def _copy_on(device: torch.device, tree: Any) -> Any:
    return map_tensors(lambda x: x.to(device, copy=True).contiguous(), tree)


def _hpso(device: torch.device) -> Pair:
    stage = HPSO(particles=5, case=2, repair_laps=2)._stage(_batch(CPU, ramps=False, native=False))
    there = to_device(stage, device)
    found = hpso_kernel.advance(there, hpso_kernel.init(there), 0, 2)[0]
    expected = hpso.init(stage)
    for iteration in range(2):
        expected = hpso.step(stage, expected, torch.tensor(iteration))
    return (*found[:4], *found.answer), (*expected[:4], *expected.answer)


def _raised(sharing: Sharing | None = None) -> tuple[Search, ascent.Ascent]:
    search = Search(replace(_batch(CPU, ramps=True, native=False), sharing=sharing), BUDGET)
    state = ascent.start(search.relaxation)
    for iteration in range(BUDGET.ascent_steps):
        state = ascent.step(search.relaxation, state, torch.tensor(iteration))
    return search, state


def _ascent(device: torch.device) -> Pair:
    found: list[Tensor] = []
    expected: list[Tensor] = []
    weights = torch.tensor([0.3, 0.7], dtype=torch.float64)
    for sharing in (None, Sharing(weights, torch.arange(4), torch.tensor([4]))):
        search, raised = _raised(sharing)
        problem = to_device(search.relaxation, device)
        found += ascent_kernel.Stepper(problem)(ascent.start(problem), 0, BUDGET.ascent_steps)[0]
        expected += raised
    search = Search(_on_grid(CPU, native=False), BUDGET)
    state = search.ascended(search.batch.clock)
    found += ascent_kernel.Stepper(to_device(search.relaxation, device))(_copy_on(device, state), 0, 1)[0]
    expected += ascent.step(search.relaxation, state, torch.tensor(0))
    return found, expected


def _cuts(device: torch.device) -> Pair:
    search, raised = _raised()
    prices = raised.prices[:, None, None] * torch.linspace(0.6, 1.7, 8)[:, None, None]
    given = (search.relaxation, prices, raised, search.scale.money)
    return cuts_kernel.unit_cuts(*to_device(given, device)), cuts.unit_cuts(*given)


def _flight(device: torch.device) -> Pair:
    search, raised = _raised()
    landscape = search.landscape(raised)
    swarm = search.first_swarm(raised)
    found = flight_kernel.stepper(to_device(landscape, device))(_copy_on(device, swarm), 1, 1)[0]
    return found[:3], flight.step(landscape, swarm, torch.tensor(1))[:3]


def _dispatching(
    ramps: bool, work: Callable[[Batch, Tensor], Sequence[Tensor]]
) -> Callable[[torch.device], Pair]:
    def compare(device: torch.device) -> Pair:
        on = torch.ones(2, 2, 5, 5, dtype=torch.bool)
        on[:, 1, 3:, 2] = False
        on[:, 1, :, 4] = False
        found = work(_batch(device, ramps=ramps, native=True), on.to(device))
        return found, work(_batch(CPU, ramps=ramps, native=False), on)

    return compare


def _solved(batch: Batch, on: Tensor) -> Sequence[Tensor]:
    solution = batch.system.solver(batch.system.programme)(on)
    return solution.power, solution.objective, solution.converged


def _interior(device: torch.device) -> Pair:
    found, expected = _dispatching(True, _solved)(device)
    on = torch.ones(2, 1, 5, 5, dtype=torch.bool)

    def secured(system: System, on: Tensor) -> tuple[Tensor, Tensor]:
        dispatched = system.secure_dispatch()(on)
        return system.check_secured(on, dispatched).cost, dispatched.converged

    ours = secured(_on_grid(device, native=True).system, on.to(device))
    return (*found, *ours), (*expected, *secured(_on_grid(CPU, native=False).system, on))


COMPARISONS: dict[str, Callable[[torch.device], Pair]] = {
    "hpso": _hpso,
    "ascent": _ascent,
    "cuts": _cuts,
    "flight": _flight,
    "merit": _dispatching(False, lambda batch, on: batch.system.by_merit(on)),
    "check": _dispatching(True, lambda batch, on: batch.system.check(on, 77.0 * on.double())),
    "interior": _interior,
}


def equals_its_definition(kernel: Kernel, device: torch.device) -> bool:
    """The problem has no near ties, so rounding is all that may differ."""
    found, expected = COMPARISONS[kernel.name](device)
    share = 1e-4 if kernel.name in ("hpso", "cuts", "flight") else 1e-7  # those work in float32
    return all(
        torch.allclose(ours.cpu().double(), theirs.double(), rtol=share, atol=2e-3)
        for ours, theirs in zip(found, expected, strict=True)
    )


def trouble_on_gpu(device: torch.device, kernels: Sequence[Kernel]) -> str | None:
    """Why one of the kernels cannot be trusted there. Each is built and checked once a process."""
    if fresh := [kernel for kernel in kernels if (device, kernel) not in _troubles]:
        try:
            gpu.load(device, *(kernel.source for kernel in fresh))
            for kernel in fresh:
                wrong = f"the {kernel.name} kernel fails its self-check on {device}"
                _troubles[device, kernel] = None if equals_its_definition(kernel, device) else wrong
        except torch.OutOfMemoryError:  # which may pass
            return f"{device} has no memory free"
        except (CompilerError, RuntimeError) as error:
            for kernel in fresh:
                _troubles.setdefault((device, kernel), f"the kernels cannot run on {device}: {error}")
    return next(filter(None, (_troubles[device, kernel] for kernel in kernels)), None)
