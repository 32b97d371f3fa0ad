"""Seeded fleets of unlike units."""

import random

import numpy as np

from ..model.problem import Problem
from ..model.tolerances import check_size
from ..model.values import whole
from .kazarlis import DEMAND, DESIGNS, Design

PEAK_SHARE = 0.87  # of the fleet's capacity; with 3% noise and 10% reserve that still fits
WEEKEND_SHARE = 0.9


def generate(units: int, periods: int = 24, seed: int = 0) -> Problem:
    """Units scattered around the ten Kazarlis designs, under its daily demand with noise and 10% reserve.

    Every unit may run from the first hour, and the peak with its reserve fits the fleet.
    """
    units, periods, seed = whole(units, "units", 1), whole(periods, "periods", 1), whole(seed, "seed")
    check_size(units, periods)
    draw = random.Random(seed)  # unlike NumPy's, its stream is the same in every version
    fleet = [_scattered(DESIGNS[index % 10], draw).unit(f"G{index + 1}") for index in range(units)]
    hour = np.arange(periods)
    shape = DEMAND[hour % 24] / DEMAND.max() * np.where(hour // 24 % 7 >= 5, WEEKEND_SHARE, 1.0)
    noise = np.array([draw.uniform(0.97, 1.03) for _ in hour])
    demand = (PEAK_SHARE * sum(unit.p_max for unit in fleet) * shape * noise).round(1)
    return Problem(fleet, demand, (demand / 10).round(2), name=f"synthetic{units}" + f"-{seed}" * (seed > 0))


def _scattered(design: Design, draw: random.Random) -> Design:
    def near(value: float, spread: float, digits: int) -> float:
        return round(value * draw.uniform(1 - spread, 1 + spread), digits)

    min_up, min_down = (
        max(1, hours + int(5 * draw.random()) - 2) for hours in (design.min_up, design.min_down)
    )
    return design._replace(
        p_max=near(design.p_max, 0.2, 0),
        p_min=near(design.p_min, 0.15, 0),
        constant=near(design.constant, 0.25, 1),
        linear=near(design.linear, 0.1, 3),
        quadratic=near(design.quadratic, 0.5, 6),
        min_up=min_up,
        min_down=min_down,
        hot_start=near(design.hot_start, 0.35, 0),
        status=min_up if design.status > 0 else -min_down,
    )
