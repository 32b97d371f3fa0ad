"""Taking out of a stores' plan the flows that only cancel each other.

Where energy is free, or a store has no losses, many plans cost the same. Some of them charge while
they discharge or spill, which no operator would do without a reason.
"""

import torch
from torch import Tensor

from ..compiled.reduce import total
from ..compiled.rows import Rows
from ..compiled.stores import CHARGE, DISCHARGE, SPILL


def netted(rows: Rows, power: Tensor, plan: Tensor) -> Tensor:
    """A plan [S,B,T,K,4] with the same levels, that is no dearer. `rows` are lined up with it."""
    stores = rows.stores
    assert stores is not None
    plan = plan.clone()
    paid_to_run = total(rows.resources.full_room * (rows.resources.price < 0))
    for outflow in (DISCHARGE, SPILL):
        gain = stores.gain[..., CHARGE]
        drain = -stores.gain[..., outflow]
        is_saving = stores.cost[..., CHARGE] / gain + stores.cost[..., outflow] / drain >= 0
        both = torch.minimum(plan[..., CHARGE] * gain, plan[..., outflow] * drain) * is_saving  # MWh
        freed = both * (1 / gain - (outflow == DISCHARGE) / drain)

        # The power that is freed must displace some resource, or else be spilt.
        if not rows.allows_surplus:
            displaced = (rows.most - total(power) - stores.supply(plan) - paid_to_run).clamp(min=0)
            displaced = displaced * (rows.grid is None)  # there it would move the flows
            share = (displaced / total(freed).clamp(min=1e-300)).clamp(max=1)
            both = torch.where(freed > 0, both * share.unsqueeze(-1), both)
        plan[..., CHARGE] = (plan[..., CHARGE] - both / gain).clamp(min=0)
        plan[..., outflow] = (plan[..., outflow] - both / drain).clamp(min=0)
    return plan
