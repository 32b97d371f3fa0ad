"""The batched check on its kernel."""

from collections.abc import Callable

from torch import Tensor

from ...compiled.fleet import Fleet
from ...compiled.rows import Rows
from ...model.tolerances import MW_TOLERANCE
from ..packs import in_packs, interleaved
from ..room import room_for
from ..schema import Kernel
from .definition import UnitAccounts

# The fields of the first four are the enums of kernel.cpp.
KERNEL = Kernel(
    "check",
    reads={
        "limits": "float64 S? T? V F 4",
        "ramps": "float64 S? T? V Q 4",
        "switching": "float64 S? V W 4",
        "coefficients": "float64 V C 4",
        "on": "bool S B T N",
        "power": "float64 S B T N",
        "tolerance": "float64",
        "has_ramps": "int64",
    },
    writes={**dict.fromkeys(("cost", "violation"), "float64 S B"), "given": "float64 S B T J"},
)


def checker(fleet: Fleet, rows: Rows) -> Callable[[Tensor, Tensor], UnitAccounts]:
    curves = fleet.curves
    switching = fleet.switching
    segments = interleaved(curves.start.T, curves.width.T, curves.slope.movedim(-1, 0))
    states = (
        switching.initially_on[:, 0],
        switching.initial_periods[:, 0],
        switching.min_up,
        switching.min_down,
    )
    tiers = interleaved(switching.tier_lag, switching.tier_cost)
    constants = {
        "limits": in_packs(
            fleet.p_min, fleet.span, fleet.out, fleet.must_run, fleet.must_rest, *curves.polynomial, *segments
        ),
        "ramps": in_packs(*fleet.ramps or [fleet.rating[None, None]]),
        "switching": in_packs(*states, switching.shutdown_cost, *tiers),
        "coefficients": in_packs(*interleaved(rows.by_kind(rows.output)[0], rows.reserve)),
        "tolerance": MW_TOLERANCE,
        "has_ramps": fleet.ramps is not None,
    }
    call = KERNEL.bind(**constants)

    def check(on: Tensor, power: Tensor) -> UnitAccounts:
        """For on and power [S,B,T,N]."""
        shapes = (on.shape[:2], on.shape[:2], (*on.shape[:3], len(rows.output)))
        found = UnitAccounts(*(room_for(shape, rows.need) for shape in shapes))
        call.run(**found._asdict(), on=on, power=power)
        return found

    return check
