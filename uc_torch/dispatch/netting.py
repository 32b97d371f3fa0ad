"""Taking out of a stores' plan the flows that only cancel each other.

Where energy is free, or a store has no losses, many plans cost the same. Some of them charge while
they discharge or spill, which no operator would do without a reason.
"""

import torch
from torch import Tensor

from ..compiled.reduce import total
from ..compiled.rows import SYSTEM_ROWS, Rows
from ..compiled.stores import CHARGE, DISCHARGE, SPILL


def netted(rows: Rows, power: Tensor, plan: Tensor) -> Tensor:
    """A plan [S,B,T,K,4] with the same levels, that is no dearer. `rows` are lined up with it."""
    if (stores := rows.stores) is None:
        return plan
    plan = plan.clone()
    paid_to_run = total(rows.injections.full_room * (rows.injections.price < 0))
    # Less charging would move flows, injections that are stated, or the sum of a limit.
    is_counted = rows.injections.are_stated or bool(rows.by_kind(rows.output[SYSTEM_ROWS:])[1].any())
    for outflow in (DISCHARGE, SPILL):
        gain = stores.gain[..., CHARGE]
        drain = -stores.gain[..., outflow]
        is_saving = stores.cost[..., CHARGE] / gain + stores.cost[..., outflow] / drain >= 0
        both = torch.minimum(plan[..., CHARGE] * gain, plan[..., outflow] * drain) * is_saving  # MWh
        freed = both * (1 / gain - (outflow == DISCHARGE) / drain)

        # The power that is freed must displace some injection, or else be spilt.
        if not rows.allows_surplus or is_counted:
            displaced = (rows.net_demand - total(power) - stores.supply(plan) - paid_to_run).clamp(min=0)
            displaced = displaced * (not is_counted)
            share = (displaced / total(freed).clamp(min=1e-300)).clamp(max=1)
            both = torch.where(freed > 0, both * share.unsqueeze(-1), both)
        plan[..., CHARGE] = (plan[..., CHARGE] - both / gain).clamp(min=0)
        plan[..., outflow] = (plan[..., outflow] - both / drain).clamp(min=0)
    return plan
