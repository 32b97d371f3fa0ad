"""The units as the ascent's kernel takes them: like ones side by side, in packs of four."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...compiled.levels import binding_ramps, ramp_limited
from ...compiled.monitored import NO_LIMIT
from ..packs import PACK, in_packs, interleaved, offer_terms
from ..trajectory.definition import NO_RUN, NO_START
from .definition import Relaxation, ramp_span

# The arguments that have no axis for scenarios before the one for packs.
PACKS_FIRST = ("order", "is_fast", "segment_count", "levels", "warm_start", "warm_rests")


def packed(problem: Relaxation) -> dict[str, Tensor]:
    """The kernel's arguments that tell of units."""
    rules = problem.rules
    periods = problem.rows.need.shape[1]
    kind = rules.cold_rest
    if problem.sharing is not None:
        kind = kind + (periods + 2) * ~problem.sharing.is_shared
    kind = (kind * (periods + 2) + rules.min_down) * (periods + 2) + rules.min_up
    lanes = Lanes(kind.argsort(stable=True))
    return {"order": lanes.order, **lanes.of_units(problem), **lanes.of_rules(problem)}


def joined(groups: Sequence[dict[str, Tensor]]) -> dict[str, Tensor]:
    """From the arguments for groups of units. All but the last must fill their packs."""
    units = rows = 0
    widest = max(group["warm_start"].shape[1] for group in groups)
    for group in groups:
        group["order"] += units
        group["level_row"] += rows
        group["warm_start"] = pad(
            group["warm_start"], (0, 0, 0, widest - group["warm_start"].shape[1]), value=torch.inf
        )
        units += len(group["order"])
        rows += len(group["levels"])
    return {
        name: torch.cat([group[name] for group in groups], int(name not in PACKS_FIRST)) for name in groups[0]
    }


class Lanes:
    def __init__(self, order: Tensor) -> None:
        self.order = order

    def _packs(self, *fields: Tensor) -> Tensor:
        return in_packs(*(field[..., self.order] for field in fields))

    def by_pack(self, *fields: Tensor) -> Tensor:
        """Fields [S,T,N] as [S,V,T,F,4]."""
        return self._packs(*fields).transpose(1, 2).contiguous()

    def by_unit(self, values: Tensor) -> Tensor:
        """One field [S,V,T,4] as [S,T,N] again."""
        return values.transpose(1, 2).flatten(2)[..., self.order.argsort()]

    def of_units(self, problem: Relaxation) -> dict[str, Tensor]:
        fleet = problem.fleet
        levels = problem.levels
        convex = fleet.convex
        has_ramps = fleet.ramps is not None
        segments = interleaved(convex.start.T, convex.width.T, convex.slope.movedim(-1, 0))
        limits = levels if has_ramps else (levels.floor, levels.top, levels.ceiling)
        binding = binding_ramps(fleet, problem.rows.need.shape[1]) if has_ramps else ()
        by_period = self.by_pack(*interleaved(*(limit.movedim(1, 0) for limit in limits)), *binding)
        is_new = pad((by_period[:, :, 1:] != by_period[:, :, :-1]).flatten(3).any(-1), (1, 0), value=True)
        is_limited = ramp_limited(fleet, problem.rows, levels)
        is_fast = torch.zeros_like(is_limited[0])
        never = torch.full_like(fleet.rating, NO_LIMIT)[None, None]
        export_limit = never if convex.export_limit is None else convex.export_limit
        surcharge = 0 * never if convex.surcharge is None else convex.surcharge
        if problem.sharing is not None:
            is_limited = is_limited.any(0, keepdim=True)  # so that all scenarios' costs have the same levels
            is_fast = ~problem.sharing.is_shared
        return {
            "is_fast": self._packs(is_fast)[:, 0],
            "curves": self.by_pack(
                fleet.p_min, fleet.p_max, *convex.polynomial, *offer_terms(convex, fleet.rating), *segments
            ),
            "segment_count": self._packs((convex.width > 0).sum(1)).amax((1, 2)).long(),
            "levels": by_period[is_new],
            "level_row": is_new.flatten().cumsum(0).reshape(is_new.shape) - 1,
            "ramp_limited": self._packs(is_limited).amax((2, 3)) > 0,
            "export_limits": self.by_pack(export_limit, surcharge),
            "ramp_span": self._packs(ramp_span(problem)[:, 0])[:, :, 0].contiguous(),
        }

    def of_rules(self, problem: Relaxation) -> dict[str, Tensor]:
        rules = problem.rules
        rest = torch.arange(int(rules.cold_rest.max()), device=self.order.device)[:, None]
        is_warm = (rest >= rules.min_down) & (rest < rules.cold_rest)
        extra = (rest - rules.min_down).clamp(0, rules.warm_start.shape[1] - 1)
        warm_start = torch.where(is_warm, rules.warm_start[0].gather(0, extra), torch.inf)
        has_warm = self._packs(*is_warm).amax(-1) > 0
        first_warm = torch.where(has_warm, rest.T, len(rest)).amin(1)

        # A spare lane is a copy of the last unit's rules, and may never run.
        spare = -len(self.order) % PACK
        lanes = torch.cat([self.order, self.order[-1:].expand(spare)])
        costs = (rules.cold_start[0, 0], rules.stop[0, 0])
        times = (rules.min_up, rules.min_down, rules.cold_rest)
        first_switch = pad(rules.first_switch[..., self.order], (0, spare), value=torch.inf)
        first_switch[:, -1, len(self.order) :] = 0
        barred = pad(rules.barred[..., self.order], (0, spare), value=NO_RUN | NO_START)
        return {
            "rules": in_packs(
                *(x[lanes] for x in (*costs, *times)), pad(rules.initially_on[:, 0, self.order], (0, spare))
            ),
            "first_switch": first_switch.unflatten(-1, (-1, PACK)).transpose(1, 2).contiguous(),
            "warm_start": self._packs(*warm_start),
            "warm_rests": torch.stack([first_warm, (has_warm * rest.T).amax(1)], 1),
            "barred": barred.unflatten(-1, (-1, PACK)).transpose(1, 2).contiguous(),
        }
