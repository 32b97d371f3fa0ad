"""From times in hours to whole periods, and from one length of period to another."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ..model.unit import Unit

ROUNDING = 1e-9


def periods_in(time: float, step: float) -> int:
    """The periods that it takes for `time` to pass."""
    return math.ceil(time / step - ROUNDING)


def periods_served(served: float, step: float, minimum: float, lags: Sequence[float] = ()) -> int:
    """The time in the initial state as periods, such that what is still owed of `minimum` stays the same.

    A minimum is rounded up, so rounding the time served down could owe a period that has been served.
    Where both roundings owe the same, the one that keeps the start-up tiers' `lags` in place is taken.
    """

    def error(count: int, threshold: float) -> int:
        return abs(max(periods_in(threshold, step) - count, 0) - max(periods_in(threshold - served, step), 0))

    candidates = (math.floor(served / step + ROUNDING), periods_in(served, step))
    return min(candidates, key=lambda count: (error(count, minimum), sum(error(count, lag) for lag in lags)))


def retimed(unit: Unit, ratio: float) -> Unit:
    """The unit for periods `ratio` times as long."""
    minimum = unit.min_up if unit.initially_on else unit.min_down
    lags = [] if unit.initially_on else [lag for lag, _ in unit.startup]

    def ramp(limit: float) -> float:
        return limit * ratio if limit < unit.never_binding else math.inf  # which was a way to write "none"

    return replace(
        unit,
        cost=unit.cost._scaled(ratio),
        min_up=periods_in(unit.min_up, ratio),
        min_down=periods_in(unit.min_down, ratio),
        startup=tuple((periods_in(lag, ratio), price) for lag, price in unit.startup),
        initial_periods=periods_served(unit.initial_periods, ratio, minimum, lags),
        ramp_up=ramp(unit.ramp_up),
        ramp_down=ramp(unit.ramp_down),
    )
