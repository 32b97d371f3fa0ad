"""The state in which units begin, where that differs by scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .errors import InputError, located, suggestion
from .tolerances import MAX_MAGNITUDE
from .unit import Unit
from .values import fields, flag, mapping, number, shown, whole

# The fields of a unit that make up its initial state, each with its type.
INITIAL_FIELDS = {
    "initially_on": bool,
    "initial_periods": np.int64,
    "initial_power": np.float64,
    "initial_power_known": bool,
}
State = Mapping[str, Any]  # those fields of one unit, each [S]


def checked_states(given: Any, units: Sequence[Unit]) -> dict[str, State]:
    """The whole states of the units that `given` names, in the fleet's order."""
    given = mapping({} if given is None else given, "initial_state")
    by_name = {unit.name: unit for unit in units} if given else {}
    for name in given:
        if name not in by_name:
            raise InputError(
                f"initial_state names '{name}', which is no committable unit; {suggestion(name, by_name)}"
            )
    return {name: _checked_state(given[name], unit) for name, unit in by_name.items() if name in given}


def _checked_state(given: Any, unit: Unit) -> State:
    """What is left out is the unit's own. With `initially_on` it takes its default, as in a new `Unit`."""
    with located(f"the initial_state of unit {unit.name}"):
        given = fields(given, "it", (), INITIAL_FIELDS)
        state = {key: _by_scenario(values, key) for key, values in given.items()}
        sizes = {key: len(values) for key, values in state.items() if len(values) > 1}
        if len(set(sizes.values())) > 1:
            counts = ", ".join(f"{key} has {size}" for key, size in sizes.items())
            raise InputError(f"its fields differ in their number of scenarios ({counts}); make them equal")
    if "initially_on" in state:
        on = state["initially_on"]
        usual = {
            "initial_periods": np.where(on, unit._settled_after(True), unit._settled_after(False)),
            "initial_power": unit.p_min * on,
            "initial_power_known": unit.initial_power_known or "initial_power" in state,
        }
    else:
        usual = {key: getattr(unit, key) for key in INITIAL_FIELDS}
        usual["initial_power_known"] |= "initial_power" in state
    state = usual | state
    unknown_power = unit.p_min * state["initially_on"]
    state["initial_power"] = np.where(state["initial_power_known"], state["initial_power"], unknown_power)
    scenarios = max(sizes.values(), default=1)
    return {key: np.broadcast_to(state[key], scenarios) for key in INITIAL_FIELDS}


def _by_scenario(given: Any, field: str) -> Any:
    """[S|1] values of one field."""
    listed = given.tolist() if hasattr(given, "detach") else given
    values = np.atleast_1d(listed if isinstance(listed, np.ndarray) else np.array(listed, object))
    if values.ndim > 1 or not len(values):
        raise InputError(f"{field} is {shown(given)}; give one value, or one for each scenario")
    kind = INITIAL_FIELDS[field]
    if values.dtype != kind or not ((values >= 0) & (values <= MAX_MAGNITUDE)).all():
        for scenario, value in enumerate(values.tolist()):
            where = f"{field} of scenario {scenario}" if len(values) > 1 else field
            if kind is bool:
                flag(value, where)
            else:
                (whole if kind is np.int64 else number)(value, where, 0)
    return values.astype(kind)


def changed_states(states: Mapping[str, State], changes: Any) -> dict[str, State]:
    """The states with some fields changed. A new `initially_on` begins a unit's state afresh."""
    changed = dict(states)
    for name, new in mapping({} if changes is None else changes, "initial_state").items():
        mapping(new, f"the initial_state of unit {name}")
        kept = dict({} if "initially_on" in new else states.get(name, {}))
        if "initial_power" in new:
            kept["initial_power_known"] = True
        changed[name] = {**kept, **new}
    return changed


def varies(state: State) -> bool:
    return any((values != values[0]).any() for values in state.values())


def same_state(first: State, second: State) -> bool:
    return all(np.array_equal(first[key], second[key]) for key in INITIAL_FIELDS)


def in_state(unit: Unit, state: State, scenario: int) -> Unit:
    """The unit as it begins in one scenario."""
    own = {key: values[scenario].item() for key, values in state.items()}
    return unit if all(getattr(unit, key) == value for key, value in own.items()) else replace(unit, **own)


def state_of(same: Sequence[Unit]) -> State:
    """The state of a unit that is given once for each scenario."""
    return {
        key: np.array([getattr(unit, key) for unit in same], kind) for key, kind in INITIAL_FIELDS.items()
    }


def at_extremes(unit: Unit, state: State | None) -> list[Unit]:
    """The unit in those scenarios in which it begins on, at its lowest output and at its highest."""
    if state is None or not (on := np.flatnonzero(state["initially_on"])).size:
        return [unit]
    power = state["initial_power"][on]
    return [in_state(unit, state, scenario) for scenario in (on[power.argmin()], on[power.argmax()])]
