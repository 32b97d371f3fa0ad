"""A batch whose shared units are held to a plan, so that an ordinary search commits only the others."""

from dataclasses import replace

import torch
from torch import Tensor

from ....compiled.reach import Reach, reach_of
from ....compiled.rows import SYSTEM_ROWS
from ....compiled.tree import to_device
from ...batch import Batch, Relay


def held_to(batch: Batch, on: Tensor, is_held: Tensor) -> Batch:
    """For a batch of one run, which starts from on [S,T,N]. `is_held` is [N].

    A unit whose plan breaks its own rules is left free for the search.
    """
    fleet, free, plan, is_held = to_device((batch.fleet, batch.reach, on, is_held), "cpu")
    must_run = fleet.must_run | (plan & is_held)
    must_rest = fleet.must_rest | (~plan & is_held)
    reach = reach_of(fleet._replace(must_run=must_run, must_rest=must_rest), on.shape[1])
    is_stuck = reach.stuck.any(1, keepdim=True)
    reach = Reach(*(torch.where(is_stuck, *pair) for pair in zip(free, reach, strict=True)))
    reach, start, is_stuck = to_device((reach, on[:, None], is_stuck), batch.device)
    batch = replace(batch, reach=reach, start=start, sharing=None)

    # No effort is spent on a scenario that falls short even with every other unit on. Where that
    # gives too much, in all, behind some line or for a limit, fewer units may do.
    most = batch.system.dispatch(batch.all_on()[:, 0])
    is_too_much = (most.surplus + most.overloaded > 0) | (most.miss[..., SYSTEM_ROWS:] != 0).any(-1)
    is_hopeless = most.broken(batch.rows).any(-1) & ~is_too_much.any(-1)
    return replace(batch, relay=Relay(None, is_hopeless | is_stuck.any(-1)[:, 0]))
