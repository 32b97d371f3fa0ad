"""Series over periods and scenarios, and the ways in which a unit may differ by them."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .curves import Piecewise
from .errors import InputError, suggestion
from .tolerances import MW_TOLERANCE
from .unit import Unit
from .values import Array, mapping, series

# Each series that a unit may have, with the least value that it may take.
UNIT_SERIES = {"available": 0.0, "status": 0.0, "p_min": 0.0, "cost_factor": 0.0, "cost_adder": -math.inf}


def common_shape(named: Mapping[str, Array]) -> tuple[int, int]:
    """(S, T) of series that are each [S,T] or [1,T]."""
    first = next(iter(named))
    periods = named[first].shape[1]
    widest = max(named, key=lambda name: len(named[name]))
    scenarios = len(named[widest])
    for name, values in named.items():
        if values.shape[1] != periods:
            raise InputError(
                f"{name} has {values.shape[1]} periods but {first} has {periods}; make them equal"
            )
        if len(values) not in (1, scenarios):
            raise InputError(
                f"{name} has {len(values)} scenarios but {widest} has {scenarios}; make them equal"
            )
    return scenarios, periods


def collapsed(values: Array) -> Array:
    """A series that is the same in all scenarios fits any new number of them."""
    same = np.array_equal(values, np.broadcast_to(values[:1], values.shape), equal_nan=True)
    return values[:1] if same else values


def shortest(values: Array) -> Array | float:
    """Without an axis along which nothing varies."""
    values = collapsed(collapsed(values).T).T
    return float(values[0, 0]) if values.size == 1 else values


def same_series(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None:
        return first is second
    return np.array_equal(collapsed(first), collapsed(second), equal_nan=True)


def over_periods(values: Any, field: str, periods: int, least: float = -math.inf) -> Array:
    """A series [S,T] or [1,T]. One number, or one for each scenario as [S,1], holds in every period."""
    checked = series([values] if isinstance(values, numbers.Real) else values, field, least)
    return np.broadcast_to(checked, (len(checked), periods)) if checked.shape[1] == 1 else checked


def unit_series(kind: str, given: Any, units: Sequence[Unit], periods: int) -> dict[str, Array]:
    """Checked series of one kind, by unit name and in the fleet's order."""
    given = mapping({} if given is None else given, kind)
    if not given:
        return {}
    by_name = {unit.name: unit for unit in units}
    for name in given:
        if name not in by_name:
            raise InputError(
                f"{kind} names '{name}', which is no committable unit; {suggestion(name, by_name)}"
            )
    checked = {}
    for name in (name for name in by_name if name in given):
        field = f"{kind} of unit {name}"
        if kind == "status":
            checked[name] = _status(given[name], field, periods)
        else:
            checked[name] = over_periods(given[name], field, periods, UNIT_SERIES[kind])
        if kind == "p_min":
            _check_minimum(by_name[name], checked[name])
    return checked


def _status(values: Any, field: str, periods: int) -> Array:
    """1 for on, 0 for off and NaN for free. None is taken as NaN."""
    try:
        bits = np.array(values.detach().cpu().numpy() if hasattr(values, "detach") else values, np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"{field} is no list of numbers; give 1 for on, 0 for off and NaN for free"
        ) from None
    if (odd := bits[~np.isnan(bits) & (bits != 0) & (bits != 1)]).size:
        raise InputError(f"{field} holds {odd[0]:g}; give 1 for on, 0 for off and NaN for free")
    coded = over_periods(np.atleast_1d(np.nan_to_num(bits, nan=-1.0)), field, periods)
    status = np.where(coded < 0, np.nan, coded)
    status.flags.writeable = False
    return status


def _check_minimum(unit: Unit, p_min: Array) -> None:
    if p_min.max() > unit.p_max:
        raise InputError(
            f"p_min of unit {unit.name} reaches {p_min.max():g} MW, above its Pmax of {unit.p_max:g} MW; "
            "lower it, and state an outage with available"
        )
    if isinstance(unit.cost, Piecewise):
        first = min(unit.cost.points[0][0], unit.p_min)
        if p_min.min() < first - MW_TOLERANCE:
            raise InputError(
                f"p_min of unit {unit.name} falls to {p_min.min():g} MW, but its cost curve begins at "
                f"{first:g} MW; add a point there"
            )


def scenario_weights(given: Any, scenarios: int) -> Array:
    """[S], summing to one. Equal weights fit any number of scenarios."""
    weights = series(np.ones(1) if given is None else given, "weights", 0)
    if len(weights) > 1 or not weights.any():
        raise InputError("weights must be one list of numbers, not all zero; give one for each scenario")
    if np.ptp(weights) == 0:
        return np.broadcast_to(1 / scenarios, scenarios)
    check_weight_count(weights, scenarios)
    whole = weights.sum()
    return weights[0] if abs(whole - 1) < 1e-12 else series(weights / whole, "weights")[0]


def check_weight_count(weights: Array, scenarios: int) -> None:
    if weights.size != scenarios:
        raise InputError(
            f"weights has {weights.size} entries but the problem has {scenarios} scenario(s); "
            "give one weight for each"
        )
