"""The dual ascent on its kernel, which holds like units side by side in its lanes."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...tensors.levels import binding_ramps, ramp_limited
from ..packs import PACK, in_packs, interleaved, of_stores, offer_terms
from ..schema import Kernel
from ..trajectory.definition import NO_RUN, NO_START
from .definition import Ascent, Relaxation, StepSizes, ramp_span

# V counts the packs of units, and B the stores.
# The fields F, Q and 6 are the enums of answers.hpp and trajectories.hpp.
KERNEL = Kernel(
    "ascent",
    reads={
        "need": "float64 S T J",
        "shortfall_price": "float64 S? T? J",
        "resource_room": "float64 S T K",
        "resource_price": "float64 S? T? K",
        "resource_cost": "float64 S? T?",
        "price_scale": "float64 S?",
        "order": "int64 N",  # of the units in the lanes
        "coefficients": "float64 V C 4",
        "curves": "float64 S? V T? F 4",
        "segment_count": "int64 V",
        "levels": "float64 U Q 4",  # most periods repeat the one before, so each row is held once
        "level_row": "int64 S? V T",
        "ramp_limited": "bool S? V",
        "ramp_span": "float64 S? V 4",
        "bias": "float64 S? V T? 4",
        "rules": "float64 S? V 6 4",
        "first_switch": "float64 S? V E 4",
        "warm_start": "float64 V W 4",  # by the length of the rest
        "warm_rests": "int64 V 2",  # the first and last for which some lane has one
        "barred": "uint8 S? V T 4",
        "stores": "float64 S? B T? 14",  # `StoreData` in stores.hpp
        "initial_energy": "float64 S? B",
        "cyclic": "bool B",
        **dict.fromkeys(StepSizes._fields, "float64"),
        **dict.fromkeys(("allows_surplus", "first", "count"), "int64"),
    },
    writes={
        **dict.fromkeys(("prices", "slope", "square"), "float64 S T J"),
        **dict.fromkeys(("up", "down"), "float64 S V? T 4"),
        "bound": "float64 S",
        "samples": "bool S M N T",
        "supply": "float64 S T",
        "value": "float64 S T B",
        "cycle": "float64 S B 3",
    },
)


class Stepper:
    """Calling it with (state, first iteration, count) gives the next state, and its bound [S,count]."""

    def __init__(self, problem: Relaxation) -> None:
        rules = problem.rules
        periods = problem.rows.need.shape[1]
        self.order = (
            (rules.cold_rest * (periods + 2) + rules.min_down) * (periods + 2) + rules.min_up
        ).argsort(stable=True)
        self.has_ramps = problem.fleet.ramps is not None
        self.call = KERNEL.bind(
            **self._of_rows(problem), **self._of_units(problem), **self._of_rules(problem)
        )
        self.steer(problem)

    def steer(self, problem: Relaxation) -> None:
        """Take up another bias and other step sizes."""
        self.call = self.call.bind(bias=self._by_pack(problem.bias)[..., 0, :], **problem.sizes._asdict())

    def _packs(self, *fields: Tensor) -> Tensor:
        return in_packs(*(field[..., self.order] for field in fields))

    def _by_pack(self, *fields: Tensor) -> Tensor:
        """Fields [S,T,N] as [S,V,T,F,4]."""
        return self._packs(*fields).transpose(1, 2).contiguous()

    def _of_rows(self, problem: Relaxation) -> dict[str, object]:
        rows = problem.rows
        return {
            "need": rows.need,
            "shortfall_price": rows.price,
            "resource_room": rows.resources.room,
            "resource_price": rows.resources.price,
            "resource_cost": rows.resources.base_cost[..., 0],
            "price_scale": problem.price_scale[:, 0, 0],
            "allows_surplus": rows.allows_surplus,
            "order": self.order,
            **of_stores(rows, "low", "high"),
            "coefficients": self._packs(*interleaved(rows.output, rows.reserve)),
        }

    def _of_units(self, problem: Relaxation) -> dict[str, object]:
        fleet = problem.fleet
        levels = problem.levels
        convex = fleet.convex
        segments = interleaved(convex.start.T, convex.width.T, convex.slope.movedim(-1, 0))
        limits = levels if self.has_ramps else levels[:3]
        binding = binding_ramps(fleet, problem.rows.need.shape[1]) if self.has_ramps else ()
        by_period = self._by_pack(*interleaved(*(limit.movedim(1, 0) for limit in limits)), *binding)
        is_new = pad((by_period[:, :, 1:] != by_period[:, :, :-1]).flatten(3).any(-1), (1, 0), value=True)
        return {
            "curves": self._by_pack(
                fleet.p_min, fleet.p_max, *convex[:3], *offer_terms(convex, fleet.rating), *segments
            ),
            "segment_count": self._packs((convex.width > 0).sum(1)).amax((1, 2)).long(),
            "levels": by_period[is_new],
            "level_row": is_new.flatten().cumsum(0).reshape(is_new.shape) - 1,
            "ramp_limited": self._packs(ramp_limited(fleet, levels)).amax((2, 3)) > 0,
            "ramp_span": self._packs(ramp_span(problem)[:, 0])[:, :, 0].contiguous(),
        }

    def _of_rules(self, problem: Relaxation) -> dict[str, object]:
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

    def __call__(self, state: Ascent, first: int, count: int) -> tuple[Ascent, Tensor]:
        turned = {"samples": state.samples.mT.contiguous()}
        for name, prices in (("up", state.up), ("down", state.down)):
            turned[name] = (
                self._by_pack(prices)[..., 0, :]
                if self.has_ramps
                else in_packs(prices).transpose(1, 2)[..., 0, :]
            )
        self.call.run(**(state._asdict() | turned), first=first, count=count)
        state = state._replace(samples=turned["samples"].mT)
        if self.has_ramps:
            place = self.order.argsort()
            up, down = (turned[name].transpose(1, 2).flatten(2)[..., place] for name in ("up", "down"))
            state = state._replace(up=up, down=down)
        return state, state.bound[:, None].expand(-1, count)
