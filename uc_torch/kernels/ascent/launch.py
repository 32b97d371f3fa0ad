"""The dual ascent on its kernel."""

from torch import Tensor

from ..packs import in_packs, of_stores
from ..schema import Kernel
from .definition import Ascent, Relaxation, StepSizes
from .lanes import Lanes, packed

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
        "warm_start": "float64 V W 4",  # by the length of the rest
        "warm_rests": "int64 V 2",  # the first and last for which some lane has one
        "barred": "uint8 S? V T 4",
        "stores": "float64 S? B T? 14",  # `StoreData` in stores.hpp
        "initial_energy": "float64 S? B",
        "cyclic": "bool B",
        **dict.fromkeys(StepSizes._fields, "float64"),
        **dict.fromkeys(("shares", "allows_surplus", "first", "count"), "int64"),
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
    """Calling it with (state, first iteration, count) gives the next state, and its bound [S,count].

    Given the `units` as they are packed, it reads no rules or levels of the problem.
    """

    def __init__(self, problem: Relaxation, units: dict[str, Tensor] | None = None) -> None:
        units = units or packed(problem)
        self.lanes = Lanes(units["order"])
        self.has_ramps = problem.fleet.ramps is not None
        self.shares = problem.sharing is not None
        self.call = KERNEL.bind(**self._of_rows(problem), **units)
        self.steer(problem)

    def steer(self, problem: Relaxation) -> None:
        """Take up another bias and other step sizes."""
        self.call = self.call.bind(
            bias=self.lanes.by_pack(problem.bias)[..., 0, :], **problem.sizes._asdict()
        )

    def _of_rows(self, problem: Relaxation) -> dict[str, object]:
        rows = problem.rows
        return {
            "need": rows.need,
            "shortfall_price": rows.price,
            "resource_room": rows.resources.room,
            "resource_price": rows.resources.price,
            "resource_cost": rows.resources.base_cost[..., 0],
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
        # together.hpp says why a shared commitment takes one more step.
        self.call.run(**(state._asdict() | turned), first=first, count=count + self.shares)
        state = state._replace(samples=turned["samples"].mT)
        if self.has_ramps:
            place = self.lanes.order.argsort()
            up, down = (turned[name].transpose(1, 2).flatten(2)[..., place] for name in ("up", "down"))
            state = state._replace(up=up, down=down)
        return state, state.bound[:, None].expand(-1, count)
