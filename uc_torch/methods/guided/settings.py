"""Every setting of the guided swarm, with its reason.

Power is in units of the fleet's mean unit, and a price in units of its median cost; see `Scale`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, cycle
from typing import Literal, NamedTuple

Range = tuple[float, float]


@dataclass(frozen=True)
class AscentSettings:
    """Adam on the Lagrangian bound. A rate is a share of the price that it moves, and falls to its second."""

    steps: int = 1200  # the prices of ramps, stores, lines and limits settle slowly
    plain_steps: int = 200  # without any of those
    rates: Range = (0.05, 0.0001)
    momentum: float = 0.7  # answers alternate from step to step, and this averages them
    memory: float = 0.95  # of the squared subgradients
    ramp_rate: float = 2.0  # relative to the system's rows, since these prices begin at zero
    limit_rate: float = 2.0  # the same for lines and limits
    supply_memory: float = 0.97  # a store jumps between its limits, so its plan is a mean of some 30 steps
    timed_steps: int = 4  # that tell how many fit a time limit
    time_share: float = 0.7  # of which they may take this much
    export_penalty: float = 1000.0  # for a MW over a unit's own hard line. Any price gives a bound


@dataclass(frozen=True)
class MonitoringSettings:
    """On a network the ascent runs in short rounds, and after each prices the limits that it has broken."""

    rounds: int = 12
    round_share: float = 0.125  # of the ascent's steps
    round_rates: Range = (0.04, 0.002)  # still large at the end, as new rows will move the prices again
    last_rates: Range = (0.02, 0.0001)
    late_looks: Range = (0.25, 0.5)  # of the last round, after which its limits are tested again
    rows_a_round: int = 16  # of each period. Many are broken at first that a few others would mend
    nearly: float = 0.98  # of a limit, or of the price of shedding: a dispatch begins with these too
    not_far: float = 0.92  # and in every period, with any of the ascent's limits that is loaded so far


@dataclass(frozen=True)
class DiveSettings:
    """The ascent goes on with a growing reward for doing what it mostly did, until the units settle."""

    rounds: int = 12
    steps: int = 60  # in which the prices adapt to each new reward
    rates: Range = (0.004, 0.0005)  # small, since the prices are near their optimum
    rewards: Range = (3e-4, 0.3)  # of what a unit's output is worth, in the first round and the last
    noise: float = 0.03  # parts units that are alike
    time_share: float = 0.6  # of what a time limit leaves


@dataclass(frozen=True)
class EstimateSettings:
    """The cuts by which flights estimate the cost of a dispatch."""

    family: int = 16  # cuts that sweep one price: two vectors of the kernel
    quadratic_pieces: int = 17  # whose slopes are the prices to sweep
    scarcity: Range = (0.03, 10.0)  # prices of capacity at which fast-start units may come on
    same_cut: float = 0.01  # a period's dispatch prices that differ by less teach nothing new
    steepest_cut: float = 100.0  # prices further from the ascent's are drawn in, or penalties would be cuts
    margin_decay: float = 0.8  # after each feasible dispatch, since a margin may have been too much
    # The share of the way from a plan to either power limit that the stores' supply may go. That way counts
    # as no longer than the largest unit, or a big store would seem to replace any number of units.
    store_leeway: float = 0.3
    least_store_leeway: float = 0.05  # an exact flight draws its own, from this up to one
    own_store_plan: float = 0.7  # the chance that it takes gbest's plan, and not the ascent's
    least_budget_pull: float = 0.03  # it goes from this share up to all of the way to gbest's budget price
    budget_noise: float = 0.15  # of that price, which breaks the tie at its margin


@dataclass(frozen=True)
class FlightSettings:
    """A particle's move. A random search over fleets of 10 to 100 like and unlike units chose these.

    `FlightTuning` says what those of the same name mean.
    """

    social: float = 0.5
    noise: float = 0.015
    noise_spread: float = 0.8
    stiffness: float = 0.3
    stiffness_spread: float = 1.6
    stiffening: float = 2.1
    jitter: float = 0.6
    crossing: float = 0.12
    crossing_pull: float = 0.35
    kicking: float = 0.3
    kick: float = 2.8
    wild_after: float = 4
    heat: float = 5.0
    soft_rounds: int = 8  # in which the requirements stiffen
    hard_rounds: int = 4  # that allow no miss
    window_hours: Range = (3, 14)
    block_window_hours: Range = (3, 48)  # under a limit over a block, distant hours trade off
    wild_units: float = 4.0  # over the number of units: only in a small fleet does a blind kick often pay
    most_wild: float = 0.6
    steady_kick: float = (
        0.05  # the weight of a unit that never wavered, against one for a unit that always did
    )
    size_exponent: float = 0.7  # a bias grows more slowly than a unit's size
    multiplier_boost: float = 1.9  # a flight that begins with too much capacity finds better optima


class Stage(NamedTuple):
    """Some iterations of one kind.

    descent:  the lasting swarm flies, its gbest is dispatched, and the estimate is centred on those prices
    estimate: the same where no centre makes the estimate exact; it gains margins and cuts instead
    dive:     a fresh swarm does the same, from the prices and answers that a dive ends with
    exact:    a second lasting swarm flies, and is ranked by the dispatch of each new landing

    At fixed prices the estimate rates many commitments alike that ramps do not. So with `strength`, each
    bit is rewarded by how far the ascent had it on more often than `threshold`.
    """

    kind: Literal["descent", "estimate", "dive", "exact"]
    length: int
    strength: float = 0.003
    threshold: float = 0.5
    lean: float = 0.0  # the dive's own threshold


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


EXACT = Stage("exact", 4)
ESTIMATE = Stage("estimate", 6)


@dataclass(frozen=True)
class SearchSettings:
    """The order of the stages, and when a run ends."""

    # A plain problem is one whose dispatch is the merit order. Its estimate is exact near its centre.
    plain: Itinerary = Itinerary((Stage("descent", 4), Stage("descent", 28)), (Stage("descent", 224),))
    usual: Itinerary = Itinerary((ESTIMATE, EXACT), (EXACT, ESTIMATE, EXACT, EXACT, EXACT))
    # In a large fleet flights find little, and a dive finds much.
    large: Itinerary = Itinerary(
        (
            Stage("estimate", 2),
            Stage("dive", 3, 0.03, 0.3, lean=0.25),
            Stage("dive", 3, 0.03, 0.5, lean=0.45),
        ),
        (
            EXACT,
            Stage("dive", 3, 0.03, 0.3, lean=0.12),
            ESTIMATE,
            EXACT,
            Stage("dive", 3, 0.03, 0.3, lean=0.35),
        ),
    )
    large_from: int = 12_000  # unit-periods of a fleet, or of the work of judging one commitment
    store_work: int = 12  # stores and lines make the estimate rougher and the dispatch slower
    line_work: int = 4
    judged: int = 16  # the most landings of an exact iteration that are dispatched
    judged_if_large: int = 4
    strengths: Range = (0.001, 0.05)  # every other exact flight draws its reward from these
    thresholds: Range = (0.1, 0.6)
    unit_iterations: int = 50_000  # the most iterations times the units, so that large fleets end in time
    iterations: tuple[int, int] = (16, 500)
    patience: int = 48  # iterations without progress, in a day
    patience_by_gap: int = 40  # and for each per cent of the gap: little is left to gain near the bound
    patience_if_large: int = 30
    plain_patience: tuple[int, int] = (24, 200)  # between these it grows with the pairs of units
    progress: float = 0.02  # of the remaining gap
    flattery: float = 1e-4  # by which the estimate may understate gbest before its run gets more patience
    negligible_gap: float = 2e-4  # where a default search stops
    negligible_plain_gap: float = 2e-5  # there, progress is quicker and the bound tighter
    accepted: tuple[int, int] = (16, 64)  # answers tried in each round of a flight: one for 32 units
    ascent_time: Range = (0.3, 0.4)  # its share of the progress bar, and of a time limit
    last_dispatches: int = 4  # for which a time limit must leave room
    ascent_share: float = 0.5  # of a limit on evaluations
    dispatch_seconds: float = 5e-6  # per unit-period, until one has been timed


@dataclass(frozen=True)
class RepairSettings:
    """Random moves of starts and stops, for a run that is infeasible, or small and far from its bound."""

    rounds: int = 60
    patience: int = 16  # rounds without progress
    progress: float = 0.01  # of the violation
    wide_gap: float = 0.01  # from which a small problem's feasible run gets them too
    cost_patience: int = 6
    cost_progress: float = 1e-4
    moves: int = 32  # a round; every other one flips two bits
    lengthened: tuple[int, ...] = (12, 4)  # so many of them flip a second period, and a third
    swaps: int = 12  # once it is feasible, in so many one unit takes another's place
    joined: tuple[int, ...] = (1, 2, 3, 4, 6, 8, 12, 16)  # how many of the best moves are tried together
    near: int = 3  # periods on each side of a shortfall
    new_start: float = 0.05  # its chance, against that of moving a start or a stop
    insistence: float = 5.0  # a flipped bit outweighs this many others, when minimum times force a choice
    kept_share: float = 0.1  # of a limit on evaluations, or the first stage could spend all
    kept_rounds: int = 5
    rounds_if_short: int = 90  # an infeasible run stops searching once it has only their evaluations left

    @property
    def round_evaluations(self) -> int:
        return self.moves + len(self.joined) + 1


@dataclass(frozen=True)
class PolishSettings:
    """HiGHS on the doubtful bits. It is limited by work rather than by time, so that runs repeat."""

    small_bits: int = 100  # HiGHS solves so many open bits whole in a moment
    whole_bits: int = 400  # and so many soon, so they need no repair
    # By default it gets a feasible run only where that is likely to pay.
    wide_gap: float = 0.025
    small_gap: float = 0.002  # with `small_bits`
    blurred_gap: float = 0.005  # with `whole_bits`, beside stores, lines, limits or shared scenarios
    full_bits: int = 150  # free in one pass with polish=True; otherwise `small_bits` are
    passes: int = 12
    idle_passes: int = 2  # and one more with polish=True
    progress: float = 0.03  # of the remaining gap
    window: int = 16  # periods on which the passes after the first concentrate
    whole_nodes: int = 1000
    pass_nodes: int = 200
    gap: float = 2e-5


@dataclass(frozen=True)
class TwoStageSettings:
    # What it costs a fast-start unit to do otherwise than in the ascent, in starts and stops. A period's cut
    # sees neither minimum times nor start-up limits, so at one start plans rely far too much on such units.
    reluctance: float = 10.0
    probes: Range = (0.02, 3.0)  # the least and the most capacity that one adds or takes, in largest units
    miss_price: float = 30.0  # of the requirements that are next nearest to binding
    recourse_flights: int = 2  # for the fast-start units of each scenario, before a plan is judged
    recourse_attempts: int = 3  # each with margins where the last one's dispatch fell short
    mended_unit_periods: int = 40_000  # of the scenarios that repair and polish see at first
    mended_scenarios: int = 4  # that fall short, and are added in each round
    mending_rounds: int = 12


@dataclass(frozen=True)
class Settings:
    ascent: AscentSettings = AscentSettings()
    monitoring: MonitoringSettings = MonitoringSettings()
    dive: DiveSettings = DiveSettings()
    estimate: EstimateSettings = EstimateSettings()
    flight: FlightSettings = FlightSettings()
    search: SearchSettings = SearchSettings()
    repair: RepairSettings = RepairSettings()
    polish: PolishSettings = PolishSettings()
    two_stage: TwoStageSettings = TwoStageSettings()


SETTINGS = Settings()
