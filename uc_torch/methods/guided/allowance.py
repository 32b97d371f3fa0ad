"""What a guided search spends in fitness evaluations, and how much of it fits in a limit.

The plan assumes the most that each stage can spend. So it is the same for every run of a batch.
"""

from collections.abc import Iterable, Iterator

from .ascender import DIVE_ROUNDS, DIVE_STEPS
from .itinerary import Itinerary
from .repair import ROUND_EVALUATIONS
from .search import Budget
from .watching import ROUND_SHARE, ROUNDS

FIRST_STAGE = 4  # iterations, without ramps
STAGE_GROWTH = 8
ASCENT_SHARE = 0.5  # of a limit
REPAIR_SHARE = 0.1
REPAIR_ROUNDS = 5
# Each is a stage: its iterations, its evaluations apart from them, and those in each iteration.
Costs = Iterable[tuple[int, int, int]]


def merit_stage_end(first: int) -> int:
    return max(FIRST_STAGE, STAGE_GROWTH * first)


def merit_costs(budget: Budget) -> Iterator[tuple[int, int, int]]:
    """A stage scores every pbest again, and dispatches gbest."""
    first = 0
    while True:
        end = merit_stage_end(first)
        yield end - first, budget.particles + 1, budget.particles * budget.rounds
        first = end


def ramped_costs(budget: Budget, itinerary: Itinerary) -> Iterator[tuple[int, int, int]]:
    flights = budget.particles * budget.rounds
    for _, stage in itinerary.stages():
        if stage.kind == "exact":
            yield stage.length, 0, flights + min(stage.judged, budget.particles)
        elif stage.kind == "tables":
            yield stage.length, budget.particles + 1, flights
        else:
            dive = DIVE_ROUNDS * DIVE_STEPS * (stage.kind == "dive")
            yield stage.length, dive + 1, budget.fresh_particles * budget.rounds


def fitting_ascent(steps: int, limit: float, on_grid: bool) -> tuple[int, float]:
    """Its steps, and the most that they spend. On a network, short rounds come before them."""
    factor = 1 + ROUNDS * ROUND_SHARE * on_grid
    steps = max(1, int(min(steps, ASCENT_SHARE * limit / factor)))
    return steps, steps + on_grid * ROUNDS * max(2, int(ROUND_SHARE * steps))


def kept_for_repair(limit: float) -> float:
    """Under ramps. The first stage alone could otherwise spend all, and end infeasible."""
    return min(REPAIR_SHARE * limit, REPAIR_ROUNDS * ROUND_EVALUATIONS)


def fitting_iterations(most: int, left: float, costs: Costs) -> int:
    """At least one."""
    done = 0
    for length, fixed, each in costs:
        fitting = int(max(0, min(length, (left - fixed) // each)))
        done += fitting
        left -= fixed + fitting * each
        if fitting < length or done >= most:
            break
    return max(1, min(done, most))
