"""Checks of single values and series, shared by everything that takes input."""

import math
import numbers
import reprlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, suggestion
from .tolerances import MAX_MAGNITUDE

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


def shown(value: Any) -> str:
    """A value, shortened for a message."""
    try:
        return reprlib.repr(value)
    except ValueError:
        return "a number with thousands of digits"


def number(value: Any, field: str, least: float = -math.inf, *, unlimited: bool = False) -> float:
    """A finite number of at least `least`; with `unlimited`, any huge number means no limit."""
    if isinstance(value, bool) or not isinstance(value, float | int | numbers.Real):
        raise InputError(f"{field} is {shown(value)}; give a number")
    value = value.item() if isinstance(value, np.generic) else value
    if unlimited and value > MAX_MAGNITUDE:
        return math.inf
    if not abs(value) <= MAX_MAGNITUDE:
        what = "NaN" if value != value else "too large"
        raise InputError(f"{field} is {what}; give a finite number within ±{MAX_MAGNITUDE:g}")
    if value < least:
        raise InputError(f"{field} is {value:g}; give a number of at least {least:g}")
    return float(value)


def whole(value: Any, field: str, least: int = 0) -> int:
    checked = number(value, field, least)
    if checked != round(checked):
        raise InputError(f"{field} is {checked:g}; give a whole number")
    return round(checked)


def flag(value: Any, field: str) -> bool:
    if not isinstance(value, numbers.Real | np.bool_) or value not in (0, 1):
        raise InputError(f"{field} is {shown(value)}; give true or false (1 or 0)")
    return bool(value)


def text(value: Any, field: str) -> str:
    if not isinstance(value, str) or not value:
        raise InputError(f"{field} is {shown(value)}; give some text")
    if value.encode(errors="ignore").decode() != value:
        raise InputError(f"{field} {value!a} is not valid Unicode; type it again")
    return value


def check_bus(bus: Any) -> None:
    if bus is not None:
        text(bus, "bus")


def series(values: Any, field: str, least: float = -math.inf) -> Array:
    """A read-only [S,T] copy of a list, array or tensor of shape [T] or [S,T]."""
    if hasattr(values, "detach"):
        values = values.detach().cpu().double().numpy()
    try:
        array = np.array(values, order="C")
    except ValueError:
        raise InputError(f"{field} has rows of different lengths; give one value per period") from None
    if array.ndim not in (1, 2) or array.size == 0:
        raise InputError(f"{field} is {shown(values)}; give one number per period, as [T] or [S,T]")
    listed = isinstance(values, list | tuple) and any(isinstance(value, bool) for value in values)
    if (
        listed
        or array.dtype.kind not in "fiu"
        or not ((abs(array) <= MAX_MAGNITUDE) & (array >= least)).all()
    ):
        rows = np.atleast_2d(np.array(values, dtype=object))
        for (scenario, period), value in np.ndenumerate(rows):
            where = f" of scenario {scenario}" if len(rows) > 1 else ""
            number(value, f"{field} in period {period + 1}{where}", least)
    array = np.atleast_2d(array).astype(np.float64, copy=False)
    array.flags.writeable = False
    return array


def mapping(value: Any, field: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{field} is {shown(value)}; give an object of names and values")
    return value


def sequence(value: Any, field: str) -> list[Any]:
    if not isinstance(value, list | tuple | np.ndarray) or not getattr(value, "ndim", 1) or not len(value):
        raise InputError(f"{field} is {shown(value)}; give a list with at least one entry")
    return list(value)


def fields(
    value: Any, what: str, required: Collection[str], optional: Collection[str] = ()
) -> Mapping[str, Any]:
    """An object with every required key and no unknown one, since that may be a misspelt rule."""
    given = mapping(value, what)
    for key in given:
        if key not in required and key not in optional:
            raise InputError(f"unknown field '{key}' in {what}; {suggestion(key, [*required, *optional])}")
    for key in required:
        if key not in given:
            raise InputError(f"the field '{key}' is missing from {what}; add it")
    return given


def finite_array(given: Any, shape: tuple[int, ...]) -> Array | None:
    """A read-only float64 copy, or None unless it is finite numbers of that shape."""
    try:
        values = np.array(given.detach().cpu().numpy() if hasattr(given, "detach") else given, np.float64)
    except (TypeError, ValueError):
        return None
    values.flags.writeable = False
    return values if values.shape == shape and np.isfinite(values).all() else None
