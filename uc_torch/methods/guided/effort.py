"""How much a guided search may do, and how much of that fits in a limit on fitness evaluations.

The plan assumes the most that each stage can spend. So it is the same for every run of a batch.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ...kernels.flight.plan import TEAM
from ..batch import Batch
from .settings import SETTINGS, Itinerary


class Effort(NamedTuple):
    is_plain: bool  # whether its estimate is that of the merit order, with no limit in it
    itinerary: Itinerary
    particles: int
    iterations: int
    patience: float  # iterations without progress
    patience_by_gap: float
    gap: float  # at which a run ends, unless the solve asks for another
    ascent_steps: int
    accepted: int  # answers tried in each round of a flight
    judged: int  # landings of an exact iteration

    @property
    def fresh_particles(self) -> int:
        """Of a swarm that lasts for one stage."""
        return max(self.particles // 2, min(self.particles, TEAM))


def flight_evaluations() -> int:
    """Each round of a flight prices the whole fleet."""
    return SETTINGS.flight.soft_rounds + SETTINGS.flight.hard_rounds


def effort_of(
    batch: Batch, particles: int, iterations: int | None = None, steps: int | None = None, *, has_limits: bool
) -> Effort:
    """Without `has_limits`, it is for a search that leaves them out."""
    search = SETTINGS.search
    scenarios, _, periods, units = batch.shape
    by_merit = batch.system.is_by_merit and not has_limits
    is_plain = by_merit and batch.sharing is None
    itinerary = search.large if periods * units >= search.large_from else search.usual
    work = max(search.store_work * bool(batch.rows.stores), search.line_work * bool(batch.rows.grid), 1)
    is_large = periods * units * (work if batch.sharing is None else scenarios) >= search.large_from

    days = max(1.0, periods * batch.fleet.period_hours / 24)
    patience = _between(units**2 / 3, *search.plain_patience) if by_merit else search.patience
    fewest, most = search.iterations
    usual_iterations = _between(
        search.unit_iterations // max(units, 1), fewest if by_merit else search.patience, most
    )
    effort = Effort(
        is_plain=is_plain,
        itinerary=search.plain if is_plain else itinerary,
        particles=particles,
        iterations=iterations or int(usual_iterations),
        patience=math.inf if iterations else math.sqrt(days) * patience,
        patience_by_gap=search.patience_if_large if is_large else search.patience_by_gap,
        gap=0.0 if iterations else search.negligible_plain_gap if by_merit else search.negligible_gap,
        ascent_steps=steps or (SETTINGS.ascent.plain_steps if by_merit else SETTINGS.ascent.steps),
        accepted=int(_between(units // 32, *search.accepted)),
        judged=search.judged_if_large if is_large else search.judged,
    )
    return _within(effort, batch) if batch.tally.is_limited else effort


def _between(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


def _within(effort: Effort, batch: Batch) -> Effort:
    """Cut it down to the batch's limit on evaluations. On a network, short rounds come before the ascent."""
    limit = batch.tally.limit
    monitoring = SETTINGS.monitoring
    rounds = monitoring.rounds * (batch.rows.grid is not None)
    fitting = SETTINGS.search.ascent_share * limit / (1 + rounds * monitoring.round_share)
    steps = max(1, int(min(effort.ascent_steps, fitting)))
    left = limit - steps - rounds * max(2, int(monitoring.round_share * steps))
    left -= (effort.particles + 1) * (batch.start is not None)
    if not effort.is_plain and batch.sharing is None:
        repair = SETTINGS.repair
        left -= min(repair.kept_share * limit, repair.kept_rounds * repair.round_evaluations)

    done = 0
    for length, fixed, each in _stage_costs(effort):
        flown = int(_between((left - fixed) // each, 0, length))
        done += flown
        left -= fixed + flown * each
        if flown < length or done >= effort.iterations:
            break
    return effort._replace(ascent_steps=steps, iterations=int(_between(done, 1, effort.iterations)))


def _stage_costs(effort: Effort) -> Iterator[tuple[int, int, int]]:
    """Each stage's iterations, its evaluations apart from them, and those in each iteration."""
    flights = effort.particles * flight_evaluations()
    for _, stage in effort.itinerary.stages():
        if stage.kind == "exact":
            yield stage.length, 0, flights + min(effort.judged, effort.particles)
        elif stage.kind in ("descent", "estimate"):  # it scores every pbest again, and dispatches gbest
            yield stage.length, effort.particles + 1, flights
        else:
            dive = SETTINGS.dive.rounds * SETTINGS.dive.steps
            yield stage.length, dive + 1, effort.fresh_particles * flight_evaluations()
