"""What a guided swarm is made of. Quantities are in the units of `Scale`."""

from typing import NamedTuple

from torch import Tensor
from torch.nn.functional import pad

from ...compiled.fleet import Switching
from ...compiled.rows import block_total
from ..trajectory.definition import Rules

# The last axis of `Tables.exact`: a cost, and the MW by which each of the M requirements is missed.
# The system has three, and the limits add E.
COST, CAPACITY_MISS, RESERVE_MISS, MINIMUM_MISS, FIRST_LIMIT = range(5)


class Tables(NamedTuple):
    """Dispatch cost and the requirements as sums over the running units.

    Cuts are relative to the central one, so that float32 is enough for them. The run axis has
    length one while all runs share a table.
    """

    cuts: Tensor  # [S,R,N,T,L,K] what a unit adds to each cut, float32
    exact: Tensor  # [S,R,N,T,L,1+M] what it adds to the central cut and to each miss, float64
    base_cuts: Tensor  # [S,R,T,K] the sums with no unit running
    base_exact: Tensor  # [S,R,T,1+M]
    surplus_gap: Tensor  # [S,R,T] the reserve miss is at most the capacity miss plus this
    shed_cuts: Tensor  # [S,R,T,K] what shedding a MW of lacking capacity adds to each cut
    shed_price: Tensor  # [S,R,T] the same for the central cut; infinite where shedding is forbidden


class FlightTuning(NamedTuple):
    """Tensors without axes. A spread x multiplies a value by e^±x, afresh for each flight."""

    social: Tensor  # the chance that a flight starts from gbest rather than pbest
    narrowest: Tensor  # window, in periods
    widest: Tensor
    noise: Tensor  # the scale of the logistic noise on each bit in the window
    noise_spread: Tensor
    stiffness: Tensor  # of the penalty in the first round
    stiffness_spread: Tensor
    stiffening: Tensor  # its factor from round to round
    jitter: Tensor  # the scale of the noise on the logarithm of the multipliers
    crossing: Tensor  # the chance of a pull towards the best that the flight did not start from
    crossing_pull: Tensor
    kicking: Tensor  # the chance that a flight kicks some marginal units
    kick: Tensor
    wild: Tensor  # the chance that a flight kicks any units, and is hotter by up to e^heat
    wild_after: Tensor  # iterations without a better gbest
    heat: Tensor
    patience: Tensor  # iterations without a better gbest after which a run ends


class Landscape(NamedTuple):
    """Everything that stays the same from flight to flight."""

    keys: Tensor  # [S,R]
    switching: Switching  # in the problem's own money
    money: Tensor  # [S,1,1]
    rules: Rules
    ramp_limited: Tensor  # [S,N]
    size: Tensor  # [N] how strongly a bias acts on each unit
    tables: Tables
    largest_share: Tensor  # [S,M] the most that one unit adds to each miss, or takes from it
    multipliers: Tensor  # [S,T,M] the requirements' prices, from the ascent
    limit_price: Tensor  # [S,T,E] of a miss; infinite where it is forbidden
    closes: Tensor  # [1,T,E] whether a period ends its block
    kick_chance: Tensor  # [S,T,N] that a kick at a period hits a unit
    barrier: Tensor  # [S,1,1] the price of missing a requirement at all, and again per unit of power
    target: Tensor  # [S,R] the cost at which a run ends
    tuning: FlightTuning
    soft_rounds: int
    hard_rounds: int
    accepted: int  # answers tried in each round

    @property
    def ends_block(self) -> Tensor:
        """[T,M] where each requirement is counted."""
        return pad(self.closes[0], (FIRST_LIMIT - CAPACITY_MISS, 0), value=True)

    def over_blocks(self, values: Tensor) -> Tensor:
        """Sum each block of the last E columns of values [...,T,*], which are the limits'."""
        if not (limits := self.closes.shape[-1]):
            return values
        return block_total(pad(self.closes[0], (values.shape[-1] - limits, 0), value=True), values)


class Swarm(NamedTuple):
    pbest: Tensor  # [S,R,P,T,N] always legal for each unit alone
    cost: Tensor  # [S,R,P] by the tables, float64
    miss: Tensor  # [S,R,P] of the requirements
    leader: Tensor  # [S,R] the particle whose pbest is gbest
    stale: Tensor  # [S,R] iterations since gbest improved
    flown: Tensor  # [S,R] iterations in which the run was still going
