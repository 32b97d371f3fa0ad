"""The dual ascent on its kernel."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...compiled.rows import Rows
from ..packs import PACK, in_packs, of_stores
from ..schema import Kernel
from .definition import Ascent, Relaxation, StepSizes, closure_of
from .lanes import Lanes, packed

# V counts the packs of units, Y those of injections, and B the stores. Of a period's P rows, J are the
# problem's own and W were added. Z counts the rows' forms: those of the J, and then those of `Added`.
# The fields F, Q and 6 are the enums of answers.hpp and trajectories.hpp.
KERNEL = Kernel(
    "ascent",
    reads={
        "need": "float64 S T P",
        **dict.fromkeys(("spare", "miss_price"), "float64 S? T? P"),
        "closes": "bool T P",
        **dict.fromkeys(("form", "owner"), "int64 S T W"),
        "unit_output": "float64 V Z 4",
        "unit_others": "float64 V J 3 4",  # `Counted` in answers.hpp
        "store_output": "float64 B Z",
        "injection_output": "float64 Y Z 4",
        "of_shedding": "float64 Z",  # the largest coefficient of any bus's
        **dict.fromkeys(("injection_room", "injection_price"), "float64 S? T? I"),
        **dict.fromkeys(("base_cost", "price_cap"), "float64 S? T?"),
        "price_scale": "float64 S?",
        "order": "int64 N",  # of the units in the lanes
        "weights": "float64 S?",  # these two count only where the scenarios share their commitment
        "is_fast": "float64 V 4",
        "curves": "float64 S? V T? F 4",
        "export_limits": "float64 S? V T? 2 4",
        "segment_count": "int64 V",
        "levels": "float64 U Q 4",  # most periods repeat the one before, so each row is held once
        "level_row": "int64 S? V T",
        "ramp_limited": "bool S? V",
        "ramp_span": "float64 S? V 4",
        "bias": "float64 S? V T? 4",
        "rules": "float64 S? V 6 4",
        "first_switch": "float64 S? V E 4",
        "warm_start": "float64 V H 4",  # by the length of the rest
        "warm_rests": "int64 V 2",  # the first and last for which some lane has one
        "barred": "uint8 S? V T 4",
        "stores": "float64 S? B T? 14",  # `StoreData` in stores.hpp
        "initial_energy": "float64 S? B",
        "cyclic": "bool B",
        "closure": "int64 B",
        **dict.fromkeys(StepSizes._fields, "float64"),
        **dict.fromkeys(("shares", "allows_surplus", "has_blocks", "has_export_limits"), "int64"),
        **dict.fromkeys(("sums_output", "renewables", "first_shed", "first", "count"), "int64"),
    },
    writes={
        **dict.fromkeys(("prices", "subgradient", "square"), "float64 S T P"),
        **dict.fromkeys(("up", "down"), "float64 S V? T 4"),
        "bound": "float64 S",
        "samples": "bool S M N T",
        "supply": "float64 S T",
        "value": "float64 S T B",
        # The sums of the assets' outputs, if those are wanted.
        "generated": "float64 S? V? T? 4",
        "stored": "float64 S? T? B",
        "injected": "float64 S? T? I",
    },
)


class Stepper:
    """Calling it with (state, first iteration, count) gives the next state, and its bound [S,count].

    Given the `units` as they are packed, it reads no rules or levels of the problem.
    """

    def __init__(self, problem: Relaxation, units: dict[str, Tensor] | None = None) -> None:
        units = units or packed(problem)
        self.lanes = Lanes(units["order"])
        self.has_ramps = problem.fleet.ramps is not None
        self.shares = problem.sharing is not None
        self.of_assets = KERNEL.bind(**units, **_of_other_assets(problem))
        self.rows: Rows | None = None
        self.steer(problem)

    def steer(self, problem: Relaxation) -> None:
        """Take up another bias, other step sizes, and other added rows."""
        if problem.rows is not self.rows:
            self.rows = problem.rows
            self.call = self.of_assets.bind(**_of_rows(problem.rows, self.lanes.order))
        self.call = self.call.bind(
            bias=self.lanes.by_pack(problem.bias)[..., 0, :], **problem.sizes._asdict()
        )

    def __call__(self, state: Ascent, first: int, count: int) -> tuple[Ascent, Tensor]:
        turned = {"samples": state.samples.mT.contiguous()}
        for name, prices in (("up", state.up), ("down", state.down)):
            by_pack = self.lanes.by_pack(prices) if self.has_ramps else in_packs(prices).transpose(1, 2)
            turned[name] = by_pack[..., 0, :]
        given = {name: values for name, values in state._asdict().items() if name != "output"}
        sums_output = state.output.shape[-1] > 0
        sums = self._room_for_sums(state, sums_output)
        # together.hpp says why a shared commitment takes one more step.
        self.call.run(
            **(given | turned | sums), sums_output=sums_output, first=first, count=count + self.shares
        )
        state = state._replace(samples=turned["samples"].mT)
        if sums_output:
            output = torch.cat([self.lanes.by_unit(sums["generated"]), sums["stored"], sums["injected"]], -1)
            state = state._replace(output=state.output + output)
        if self.has_ramps:
            state = state._replace(
                up=self.lanes.by_unit(turned["up"]), down=self.lanes.by_unit(turned["down"])
            )
        return state, state.bound[:, None].expand(-1, count)

    def _room_for_sums(self, state: Ascent, are_wanted: bool) -> dict[str, Tensor]:
        sizes = self.call.sizes
        scenarios, packs, periods = (sizes[axis] if are_wanted else 1 for axis in "SVT")
        return {
            "generated": state.bound.new_zeros(scenarios, packs, periods, PACK),
            "stored": state.bound.new_zeros(scenarios, periods, sizes["B"]),
            "injected": state.bound.new_zeros(scenarios, periods, sizes["I"]),
        }


def _of_other_assets(problem: Relaxation) -> dict[str, object]:
    rows = problem.rows
    injections = rows.injections
    return {
        "injection_room": injections.room,
        "injection_price": injections.price,
        "base_cost": injections.base_cost[..., 0],
        "price_cap": injections.price_cap[..., 0],
        "renewables": injections.renewables,
        "first_shed": injections.first_shed,
        "price_scale": problem.price_scale[:, 0, 0],
        "weights": rows.need.new_ones(1) if problem.sharing is None else problem.sharing.weights,
        "shares": problem.sharing is not None,
        "has_export_limits": problem.fleet.convex.export_limit is not None,
        **of_stores(rows, "low", "high"),
    }


def _of_rows(rows: Rows, order: Tensor) -> dict[str, object]:
    none = rows.need[..., :0].long()
    form, added, owner = rows.added or (none, rows.output[:0], none)
    of_units, of_stores, of_injections = rows.by_kind(torch.cat([rows.output, added]))
    return {
        "need": rows.need,
        "spare": rows.spare,
        "miss_price": rows.price,
        "closes": rows.closes[0],
        "form": form,
        "owner": owner,
        "closure": closure_of(rows),
        "unit_output": in_packs(of_units[:, order])[:, :, 0].transpose(0, 1),
        "unit_others": in_packs(*(x[:, order] for x in (rows.reserve, rows.on, rows.starts))).transpose(0, 1),
        "store_output": of_stores.T,
        "injection_output": in_packs(of_injections)[:, :, 0].transpose(0, 1),
        "of_shedding": pad(of_injections[:, rows.injections.first_shed :].abs(), (0, 1)).amax(1),
        "allows_surplus": rows.allows_surplus,
        "has_blocks": rows.has_blocks,
    }
