"""The merit-order dispatch on its kernel."""

from collections.abc import Callable

from torch import Tensor

from ...compiled.fleet import Fleet
from ...compiled.rows import RESERVE, Rows
from ..packs import in_packs, offer_terms
from ..room import room_for
from ..schema import Kernel
from .definition import MeritDispatch, MeritOrder, MeritOrders

# `dear_` marks the order in which a unit's output pays for the reserve that it takes away.
ORDER = {"offers": "float64 S? T? V F 4", "stops": "float64 S? T? {0}", "generous": "bool S? T? {0}"}
KERNEL = Kernel(
    "merit",
    reads={
        "on": "bool S B T N",
        **{name: kind.format("C") for name, kind in ORDER.items()},
        **{f"dear_{name}": kind.format("D") for name, kind in ORDER.items()},
        "injection_room": "float64 S? T? K",
        "injection_price": "float64 S? T? K",
        "need": "float64 S T J",
        **dict.fromkeys(("allows_surplus", "prices_reserve", "may_bind"), "int64"),
    },
    writes={"power": "float64 S B T N", "energy_price": "float64 S B T", "reserve_price": "float64 S B T"},
)


def _order(fleet: Fleet, rows: Rows, order: MeritOrder, has_steps: bool) -> dict[str, Tensor]:
    """Each unit as `Offer` in kernel.cpp, followed by its steps. A straight line is one step."""
    convex = order.convex
    base, give, straight_width = offer_terms(convex, fleet.rating)
    fields = [fleet.p_min, fleet.p_max, ~fleet.out, rows.reserve[RESERVE], base, convex.linear, give]
    if has_steps:
        fields += [convex.linear, straight_width]
    for width, slope in zip(convex.width.unbind(-1), convex.slope.unbind(-1), strict=True):
        fields += [slope, width]
    return {"offers": in_packs(*fields), "stops": order.stops, "generous": order.generous}


def dispatcher(fleet: Fleet, rows: Rows, orders: MeritOrders) -> Callable[[Tensor], MeritDispatch]:
    has_lines = bool(((fleet.convex.quadratic <= 0) & (fleet.convex.width.sum(1) == 0)).any())
    plain = _order(fleet, rows, orders.plain, has_lines)
    dear = (
        plain if orders.short_of_reserve is None else _order(fleet, rows, orders.short_of_reserve, has_lines)
    )
    constants = {
        **plain,
        **{f"dear_{name}": values for name, values in dear.items()},
        "injection_room": orders.plain.room,
        "injection_price": orders.plain.offer,
        "need": rows.need,
        "allows_surplus": rows.allows_surplus,
        "prices_reserve": rows.prices_reserve,
        "may_bind": bool(orders.plain.room.shape[-1] or rows.bars_reserve or rows.allows_surplus),
    }
    call = KERNEL.bind(**constants)

    def dispatch(on: Tensor) -> MeritDispatch:
        """For on [S,B,T,N]."""
        found = MeritDispatch(
            *(room_for(shape, rows.need) for shape in (on.shape, on.shape[:3], on.shape[:3]))
        )
        call.run(**found._asdict(), on=on)
        return found

    return dispatch
