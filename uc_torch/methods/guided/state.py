"""What a guided swarm is made of. Quantities are in the units of `Scale`."""

from typing import NamedTuple

from torch import Tensor

from ...ops.fleet import Fleet
from ...ops.trajectory import Rules
from .tables import Tables


class Tuning(NamedTuple):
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
    wild: Tensor  # the chance that a flight kicks any units, and is hotter by up to e^heat in all it does
    wild_after: Tensor  # iterations without a better gbest
    heat: Tensor
    barrier: Tensor  # the price of breaking a rule at all, and again per unit of power
    patience: Tensor  # iterations without a better gbest after which a run ends


class Course(NamedTuple):
    """Everything that stays the same from flight to flight."""

    keys: Tensor  # [S,R]
    fleet: Fleet  # for its switching costs
    rules: Rules
    ramp_limited: Tensor  # [N]
    size: Tensor  # [N] how strongly a bias acts on each unit
    tables: Tables
    multipliers: Tensor  # [S,R,T,3] the prices of the three rules, from the ascent
    doubt: Tensor  # [S,R,T,N] the chance that a kick at a period hits a unit
    target: Tensor  # [S,R] the cost at which a run ends
    tuning: Tuning
    soft_rounds: int
    hard_rounds: int
    accepted: int  # answers tried in each round


class Swarm(NamedTuple):
    pbest: Tensor  # [S,R,P,T,N] always legal for each unit alone
    cost: Tensor  # [S,R,P] by the tables, float64
    miss: Tensor  # [S,R,P] of the system rules
    leader: Tensor  # [S,R] the particle whose pbest is gbest
    stale: Tensor  # [S,R] iterations since gbest improved
