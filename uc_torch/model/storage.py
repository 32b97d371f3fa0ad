"""A battery, a reservoir, or anything else that carries energy from one period to the next."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from .errors import InputError, located, suggestion
from .series import collapsed, over_periods, shortest
from .values import Array, check_bus, flag, mapping, series, text

# Each field that may differ by period and scenario, with the least value that it may take.
BY_PERIOD = {
    "discharge_max": 0.0,
    "charge_max": 0.0,
    "energy_max": -math.inf,
    "energy_min": -math.inf,
    "charge_efficiency": 1e-6,
    "discharge_efficiency": 1e-6,
    "standing_loss": 0.0,
    "inflow": -math.inf,
    "charge_cost": -math.inf,
    "discharge_cost": -math.inf,
    "spill_cost": -math.inf,
    "holding_cost": -math.inf,
}
BY_SCENARIO = ("initial_energy", "final_min", "final_max", "final_value")
# The last axis of a schedule's `storage`: three flows in MW, and the MWh at the end of the period.
STORAGE_COLUMNS = ("charge", "discharge", "spill", "energy")


@dataclass(frozen=True, eq=False)
class Storage:
    """A store of energy. It needs no commitment, and holds no reserve.

    With h = `Problem.period_hours`, its energy at the end of period t is

        E[t] = (1 − standing_loss) · E[t−1]
               + h · (charge_efficiency · charge − discharge / discharge_efficiency + inflow − spill)

    Flows are in MW, and energy is in MWh. No more than the inflow can be spilt. Costs are per period:
    `holding_cost` per MWh, and the others per MW. All these are a number, [T] or [S,T].

    It begins with `initial_energy`, by default its least. If `cyclic`, it begins with what it ends with.
    It ends between `final_min` and `final_max`, and each MWh that is left earns `final_value`.
    These four are a number, or [S].
    """

    name: str
    discharge_max: Any
    energy_max: Any
    _: KW_ONLY
    charge_max: Any = None  # by default, as `discharge_max`
    energy_min: Any = 0.0
    charge_efficiency: Any = 1.0
    discharge_efficiency: Any = 1.0
    standing_loss: Any = 0.0
    inflow: Any = 0.0
    charge_cost: Any = 0.0
    discharge_cost: Any = 0.0
    spill_cost: Any = 0.0
    holding_cost: Any = 0.0
    initial_energy: Any = None
    cyclic: bool = False
    final_min: Any = None
    final_max: Any = None
    final_value: Any = 0.0
    bus: str | None = None

    def __post_init__(self) -> None:
        fields = vars(self)
        with located(f"store {text(self.name, 'the name of a store')}"):
            fields["cyclic"] = flag(self.cyclic, "cyclic")
            check_bus(self.bus)
            if self.charge_max is None:
                fields["charge_max"] = self.discharge_max
            for key, least in BY_PERIOD.items():
                fields[key] = shortest(over_periods(fields[key], key, 1, least))
            for key in BY_SCENARIO:
                if fields[key] is not None or key == "final_value":
                    fields[key] = shortest(_by_scenario(fields[key], key))
            self._check_shapes()
            self._check_ranges()

    def _series(self) -> dict[str, Array]:
        """Every number that is given, as [S|1,T|1]."""
        given = {key: getattr(self, key) for key in (*BY_PERIOD, *BY_SCENARIO)}
        return {key: np.atleast_2d(values) for key, values in given.items() if values is not None}

    def _check_shapes(self) -> None:
        for axis, what in enumerate(("scenarios", "periods")):
            sizes = {key: x.shape[axis] for key, x in self._series().items() if x.shape[axis] > 1}
            if len(set(sizes.values())) > 1:
                shown = ", ".join(f"{key} has {size}" for key, size in sizes.items())
                raise InputError(f"its series differ in their number of {what} ({shown}); make them equal")

    def _check_ranges(self) -> None:
        given = self._series()
        for key in ("charge_efficiency", "discharge_efficiency"):
            if (most := given[key].max()) > 1:
                raise InputError(f"{key} is {most:g}; give a share of at most 1, such as 0.9 for 90%")
        if (most := given["standing_loss"].max()) >= 1:
            raise InputError(f"standing_loss is {most:g}; give a share below 1, such as 0.01 for 1% a period")
        if (above := np.argwhere(given["energy_min"] > given["energy_max"] + 1e-9)).size:
            raise InputError(f"energy_min is above energy_max in period {above[0, 1] + 1}; lower it")
        floors = [key for key in ("energy_min", "final_min") if key in given]
        ceilings = [key for key in ("energy_max", "final_max") if key in given]
        for low, high in ((low, high) for low in floors for high in ceilings):
            if (given[low][:, -1] > given[high][:, -1] + 1e-9).any():
                raise InputError(f"{low} is above {high} in the last period; lower it")
        if self.cyclic and self.initial_energy is not None:
            raise InputError(
                "a cyclic store chooses its own initial_energy; leave that out, and to begin and end "
                "at a given level, set final_min and final_max to it"
            )

    def _starts_with(self) -> Array:
        """[S|1,1] the initial energy, unless it is cyclic."""
        given = self._series()
        return given.get("initial_energy", given["energy_min"][:, :1])

    def _over(self, periods: int) -> dict[str, Array]:
        """The series as [S|1,T]."""
        return {
            key: np.broadcast_to(x, (len(x), periods)) if x.shape[1] == 1 else x
            for key, x in self._series().items()
        }

    def _each_series(self, change: Callable[[Array], Array], periods: int) -> "Storage":
        changed = {key: change(values) for key, values in self._over(periods).items()}
        fields: dict[str, Any] = {key: x if key in BY_PERIOD else x[:, :1] for key, x in changed.items()}
        return replace(self, **fields)

    def __eq__(self, other: object) -> bool:
        plain = ("name", "cyclic", "bus")
        if not isinstance(other, Storage) or any(getattr(self, key) != getattr(other, key) for key in plain):
            return False
        mine, theirs = (
            store._series() | {"initial_energy": collapsed(store._starts_with())} for store in (self, other)
        )
        return mine.keys() == theirs.keys() and all(np.array_equal(mine[key], theirs[key]) for key in mine)


def _by_scenario(values: Any, field: str) -> Array:
    """[S|1,1]."""
    checked = series([values] if isinstance(values, numbers.Real) else values, field)
    if min(checked.shape) > 1:
        raise InputError(f"{field} has shape {checked.shape}; give a number, or one for each scenario")
    return checked.reshape(-1, 1)


def changed_stores(stores: list[Storage], changes: Any) -> list[Storage]:
    """`changes` maps the names of stores to the fields that are to differ."""
    changes = mapping({} if changes is None else changes, "storage")
    known = [store.name for store in stores]
    allowed = [*BY_PERIOD, *BY_SCENARIO]
    for name, fields in changes.items():
        if name not in known:
            raise InputError(f"the problem has no store '{name}'; {suggestion(name, known)}")
        for key in mapping(fields, f"the changes to store {name}"):
            if key not in allowed:
                raise InputError(f"store {name} has no series '{key}'; {suggestion(key, allowed)}")
    empty: Mapping[str, Any] = {}
    return [replace(store, **changes.get(store.name, empty)) for store in stores]
