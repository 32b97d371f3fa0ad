"""The order of the stages under ramps."""

from collections.abc import Iterator
from itertools import chain, cycle
from typing import Literal, NamedTuple

BIG_FLEET = 12_000  # unit-periods, from which flights find little and a dive finds much


class Stage(NamedTuple):
    """Some iterations of one kind.

    tables:  the lasting swarm flies on, judged by the tables; then its gbest is judged exactly
    restart: a fresh swarm does the same
    dive:    a fresh swarm does the same, from the prices and answers that a dive ends with
    exact:   the other lasting swarm flies, and each new landing is judged exactly

    With ramp prices fixed, the tables rate many commitments alike that the ramps do not. So flights are
    tied to the ascent: with `strength`, each bit is rewarded by how far the ascent had it on more
    often than `threshold`. Exact stages draw both afresh for each flight.
    """

    kind: Literal["tables", "restart", "dive", "exact"]
    length: int
    strength: float = 0.003
    threshold: float = 0.5
    lean: float = 0.0  # the dive's own threshold
    judged: int = 16  # the most landings of an exact iteration that are dispatched


class Itinerary(NamedTuple):
    opening: tuple[Stage, ...]  # every run that is not near its bound goes through these
    repeated: tuple[Stage, ...]  # and through these until it stalls

    @property
    def opening_length(self) -> int:
        return sum(stage.length for stage in self.opening)

    def stages(self) -> Iterator[tuple[range, Stage]]:
        """Each with its iterations."""
        first = 0
        for stage in chain(self.opening, cycle(self.repeated)):
            yield range(first, first + stage.length), stage
            first += stage.length

    def stage_at(self, iteration: int) -> tuple[range, Stage]:
        return next(found for found in self.stages() if iteration in found[0])


USUAL = Itinerary(
    opening=(
        Stage("tables", 6),
        Stage("restart", 6, 0.03, 0.25),
        Stage("restart", 6, 0.03, 0.5),
        Stage("restart", 6, 0.01, 0.1),
        Stage("exact", 4),
    ),
    repeated=(Stage("exact", 4), Stage("tables", 6), *[Stage("exact", 4)] * 3),
)
BIG = Itinerary(
    opening=(
        Stage("tables", 2),
        Stage("dive", 3, 0.03, 0.3, lean=0.25),
        Stage("dive", 3, 0.03, 0.5, lean=0.45),
    ),
    repeated=(
        Stage("exact", 4, judged=4),
        Stage("dive", 3, 0.03, 0.3, lean=0.12),
        Stage("tables", 6),
        Stage("exact", 4, judged=4),
        Stage("dive", 3, 0.03, 0.3, lean=0.35),
    ),
)
# With one commitment for many scenarios, each look at a landing takes as many dispatches.
SHARED = Itinerary(
    opening=(
        Stage("tables", 6),
        Stage("tables", 6),
        Stage("restart", 6, 0.03, 0.25),
        Stage("restart", 6, 0.2, 0.3),
        Stage("dive", 3, 0.03, 0.3, lean=0.25),
        Stage("restart", 6, 0.01, 0.1),
        Stage("exact", 4),
    ),
    repeated=(Stage("exact", 4), Stage("tables", 6), *[Stage("exact", 4)] * 3),
)


def itinerary_for(periods: int, units: int, *, shared: bool = False) -> Itinerary:
    return BIG if periods * units >= BIG_FLEET else SHARED if shared else USUAL
