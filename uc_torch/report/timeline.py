"""The time axis of a schedule's plots."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, MultipleLocator

from ..model.problem import Problem
from ..results.totals import days_in, days_of

MOST_DAYS_BY_PERIOD = 21  # beyond this, each day is drawn as its mean


class Timeline:
    """The steps along a plot: periods, or days where there are too many."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.is_daily = days_in(problem) > MOST_DAYS_BY_PERIOD and problem.period_hours < 24
        self.firsts = (
            [day.start for day in days_of(problem) if day.start < day.stop]
            if self.is_daily
            else list(range(problem.periods))
        )
        self.edges = np.arange(len(self.firsts) + 1) + 0.5

    def means(self, values: np.ndarray) -> np.ndarray:
        """Of values [T,...] in each step. NaN counts as zero, unless the step holds nothing else."""
        sums = np.add.reduceat(np.nan_to_num(values), self.firsts)
        counts = np.diff([*self.firsts, len(values)]).reshape(-1, *[1] * (values.ndim - 1))
        return np.where(np.logical_and.reduceat(np.isnan(values), self.firsts), np.nan, sums / counts)

    def mark(self, axes: Axes) -> None:
        axes.set(
            xlabel="Day" if self.is_daily else self.problem.period_name.capitalize(), xlim=self.edges[[0, -1]]
        )
        days = days_in(self.problem)
        if days >= 3 and not self.is_daily and (24 / self.problem.period_hours).is_integer():
            axes.xaxis.set_major_locator(MultipleLocator(np.ceil(days / 7) * 24 / self.problem.period_hours))
        else:
            axes.xaxis.set_major_locator(
                MaxNLocator(6, steps=[1, 2, 3, 4, 5, 6, 10], integer=True, min_n_ticks=1)
            )
