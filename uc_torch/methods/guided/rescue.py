"""Where the swarm ends without a feasible schedule, HiGHS looks for one."""

import math

from torch import Tensor

from ...lp.scenario import scenarios_of
from ...model.values import Array
from ...tensors.tree import from_array
from .incumbent import Incumbent
from .polish import polish
from .search import Search


def rescued(search: Search, votes: Array, on: Tensor, broken: Tensor) -> Tensor:
    """on [S,R,T,N], with better commitments for the runs that are broken [S,R]."""
    batch = search.batch
    scenarios = scenarios_of(batch.fleet, batch.rows, search.reach)
    on = on.clone()
    places = broken.nonzero().tolist()
    hopeless = set()
    for done, (index, run) in enumerate(places):
        if index in hopeless or batch.clock.should_stop():
            continue
        incumbent = Incumbent(batch, index, scenarios[index], -math.inf)
        incumbent.consider(on[index, run].cpu().numpy())
        clock = batch.clock.part(0, 1 / (len(places) - done))
        if polish(incumbent, votes[index, run], int(batch.keys[index, run]), clock):
            on[index, run] = from_array(incumbent.on)
        else:
            hopeless.add(index)
    return on
