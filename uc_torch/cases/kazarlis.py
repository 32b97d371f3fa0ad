"""The ten-unit system of Kazarlis, Bakirtzis and Petridis, and its copies."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.curves import Quadratic
from ..model.errors import InputError
from ..model.problem import Problem
from ..model.tolerances import check_size
from ..model.unit import Unit


class Design(NamedTuple):
    p_max: float
    p_min: float
    constant: float
    linear: float
    quadratic: float
    min_up: int
    min_down: int
    hot_start: float  # a cold start costs twice this
    cold_hours: int
    status: int  # hours on if positive, off if negative

    def unit(self, name: str) -> Unit:
        return Unit(
            name,
            self.p_min,
            self.p_max,
            Quadratic(self.constant, self.linear, self.quadratic),
            min_up=self.min_up,
            min_down=self.min_down,
            startup=(
                (self.min_down, self.hot_start),
                (self.min_down + self.cold_hours + 1, 2 * self.hot_start),
            ),
            initially_on=self.status > 0,
            initial_periods=abs(self.status),
        )


DESIGNS = (
    Design(455, 150, 1000, 16.19, 0.00048, 8, 8, 4500, 5, 8),
    Design(455, 150, 970, 17.26, 0.00031, 8, 8, 5000, 5, 8),
    Design(130, 20, 700, 16.6, 0.002, 5, 5, 550, 4, -5),
    Design(130, 20, 680, 16.5, 0.00211, 5, 5, 560, 4, -5),
    Design(162, 25, 450, 19.7, 0.00398, 6, 6, 900, 4, -6),
    Design(80, 20, 370, 22.26, 0.00712, 3, 3, 170, 2, -3),
    Design(85, 25, 480, 27.74, 0.00079, 3, 3, 260, 2, -3),
    Design(55, 10, 660, 25.92, 0.00413, 1, 1, 30, 0, -1),
    Design(55, 10, 665, 27.27, 0.00222, 1, 1, 30, 0, -1),
    Design(55, 10, 670, 27.79, 0.00173, 1, 1, 30, 0, -1),
)
DEMAND = np.array([
    700, 750, 850, 950, 1000, 1100, 1150, 1200, 1300, 1400, 1450, 1500,
    1400, 1300, 1200, 1050, 1000, 1100, 1200, 1400, 1300, 1100, 900, 800,
], dtype=np.float64)  # fmt: skip


def kazarlis(units: int) -> Problem:
    if units < 10 or units % 10:
        raise InputError(
            f"there is no kazarlis{units}; use a multiple of ten, or synthetic{units} for any size"
        )
    check_size(units, len(DEMAND))
    demand = DEMAND * (units // 10)
    fleet = [DESIGNS[index % 10].unit(f"G{index + 1}") for index in range(units)]
    return Problem(fleet, demand, demand / 10, name=f"kazarlis{units}")


def ting2003() -> Problem:
    """The paper prints 0.0079 for unit 7's quadratic term, and its costs follow from that."""
    system = kazarlis(10)
    units = list(system.units)
    units[6] = DESIGNS[6]._replace(quadratic=0.0079).unit("G7")
    return replace(system, units=units, allow_surplus=True, name="ting2003")
