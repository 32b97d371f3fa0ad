"""The dual ascent on its kernel."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...compiled.watch import LineRows
from ..packs import PACK, in_packs, of_stores
from ..schema import Kernel
from .definition import Ascent, Relaxation, StepSizes
from .lanes import Lanes, packed
from .lines import TOLL_RATE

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
        "weights": "float64 S?",  # these two count only where the scenarios share their commitment
        "is_fast": "float64 V 4",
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
        "warm_start": "float64 V H 4",  # by the length of the rest
        "warm_rests": "int64 V 2",  # the first and last for which some lane has one
        "barred": "uint8 S? V T 4",
        "stores": "float64 S? B T? 14",  # `StoreData` in stores.hpp
        "initial_energy": "float64 S? B",
        "cyclic": "bool B",
        # Of a network. Z counts the distinct rows, and Y the packs of injectors.
        "kinks": "float64 S? V T? 2 4",
        **dict.fromkeys(("watched", "first_of_line"), "int64 S T W"),
        **dict.fromkeys(("headroom", "overflow_price"), "float64 S T W"),
        "is_equation": "bool S T W",
        "unit_shift": "float64 V Z 4",
        "store_shift": "float64 B Z",
        "injector_shift": "float64 Y Z 4",
        "most_relief": "float64 Z",  # that a MW shed anywhere gives to the row
        "injector_room": "float64 S T I",
        "injector_price": "float64 S? T? I",
        **dict.fromkeys(("on_balance", "on_capacity"), "float64 I"),
        "toll_rate": "float64",
        **dict.fromkeys(StepSizes._fields, "float64"),
        **dict.fromkeys(("shares", "allows_surplus", "has_grid", "first_shed", "first", "count"), "int64"),
    },
    writes={
        **dict.fromkeys(("prices", "slope", "square"), "float64 S T J"),
        **dict.fromkeys(("up", "down"), "float64 S V? T 4"),
        "bound": "float64 S",
        "samples": "bool S M N T",
        "supply": "float64 S T",
        "value": "float64 S T B",
        "cycle": "float64 S B 3",
        "tolls": "float64 S T W 3",
        "unit_output": "float64 S? V? T? 4",
        "store_output": "float64 S? T? B?",
        "injected": "float64 S T I",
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
        self.call = KERNEL.bind(**self._of_rows(problem), **units)
        self.lines: LineRows | None = None
        self.call = (
            self.call.bind(**_without_grid(problem, self.call.sizes["V"]))
            if problem.lines is None
            else self.call
        )
        self.unwatched = self.call
        self.steer(problem)

    def steer(self, problem: Relaxation) -> None:
        """Take up another bias, other step sizes, and other rows of a network."""
        if problem.lines is not self.lines:
            self.lines = problem.lines
            self.call = self.unwatched.bind(**_of_grid(problem, self.lanes))
        self.call = self.call.bind(
            bias=self.lanes.by_pack(problem.bias)[..., 0, :], **problem.sizes._asdict()
        )

    def _of_rows(self, problem: Relaxation) -> dict[str, object]:
        rows = problem.rows
        resources = rows.without_resources().resources
        return {
            "need": rows.need,
            "shortfall_price": rows.price,
            "resource_room": resources.room,
            "resource_price": resources.price,
            "resource_cost": resources.base_cost[..., 0],
            "price_scale": problem.price_scale[:, 0, 0],
            "weights": rows.need.new_ones(1) if problem.sharing is None else problem.sharing.weights,
            "shares": self.shares,
            "allows_surplus": rows.allows_surplus,
            **of_stores(rows, "low", "high"),
        }

    def __call__(self, state: Ascent, first: int, count: int) -> tuple[Ascent, Tensor]:
        turned = {"samples": state.samples.mT.contiguous()}
        for name, prices in (("up", state.up), ("down", state.down)):
            turned[name] = (
                self.lanes.by_pack(prices)[..., 0, :]
                if self.has_ramps
                else in_packs(prices).transpose(1, 2)[..., 0, :]
            )
        given = {name: values for name, values in state._asdict().items() if name != "output"}
        outputs = self._room_for_outputs(state)
        # together.hpp says why a shared commitment takes one more step.
        self.call.run(**(given | turned | outputs), first=first, count=count + self.shares)
        if self.lines is not None:
            of_units = outputs["unit_output"].transpose(1, 2).flatten(2)[..., self.lanes.order.argsort()]
            output = torch.cat(
                [of_units, outputs["store_output"][..., : state.value.shape[-1]], outputs["injected"]], -1
            )
            state = state._replace(output=state.output + output)
        state = state._replace(samples=turned["samples"].mT)
        if self.has_ramps:
            place = self.lanes.order.argsort()
            up, down = (turned[name].transpose(1, 2).flatten(2)[..., place] for name in ("up", "down"))
            state = state._replace(up=up, down=down)
        return state, state.bound[:, None].expand(-1, count)

    def _room_for_outputs(self, state: Ascent) -> dict[str, Tensor]:
        sizes = self.call.sizes
        scenarios, packs, periods = (sizes[axis] if self.lines is not None else 1 for axis in "SVT")
        return {
            "unit_output": state.bound.new_zeros(scenarios, packs, periods, PACK),
            "store_output": state.bound.new_zeros(scenarios, periods, max(sizes["B"], 1)),
            "injected": state.bound.new_zeros(sizes["S"], sizes["T"], sizes["I"]),
        }


def _of_grid(problem: Relaxation, lanes: Lanes) -> dict[str, object]:
    grid, lines = problem.rows.grid, problem.lines
    assert grid is not None and lines is not None
    injectors = grid.injectors
    members = grid.members
    of_units, of_stores, others = lines.shift.split(
        [members.units, members.stores, len(injectors.on_balance)], 1
    )
    return {
        "watched": lines.row,
        "first_of_line": lines.first,
        "headroom": lines.headroom,
        "overflow_price": lines.price,
        "is_equation": lines.is_equation,
        "unit_shift": in_packs(of_units[:, lanes.order])[:, :, 0].transpose(0, 1),
        "store_shift": of_stores.T,
        "injector_shift": in_packs(others)[:, :, 0].transpose(0, 1),
        "most_relief": pad(others.abs() * injectors.is_shedding, (0, 1)).amax(1),
        "injector_room": injectors.room,
        "injector_price": injectors.price,
        "on_balance": injectors.on_balance,
        "on_capacity": injectors.is_shedding.double(),
        "toll_rate": TOLL_RATE,
        "has_grid": True,
        "first_shed": len(members.shift) - members.units - members.stores,
    }


def _without_grid(problem: Relaxation, packs: int) -> dict[str, object]:
    none = problem.rows.need[..., :0]
    stores = 0 if problem.rows.stores is None else len(problem.rows.stores.cyclic)
    return {
        **dict.fromkeys(("watched", "first_of_line"), none.long()),
        **dict.fromkeys(("headroom", "overflow_price", "injector_room", "injector_price"), none),
        **dict.fromkeys(("most_relief", "on_balance", "on_capacity"), none[0, 0]),
        **dict.fromkeys(("toll_rate", "has_grid", "first_shed"), 0),
        "is_equation": none.bool(),
        "unit_shift": none.new_zeros(packs, 0, PACK),
        "store_shift": none.new_zeros(stores, 0),
        "injector_shift": none.new_zeros(0, 0, PACK),
    }
