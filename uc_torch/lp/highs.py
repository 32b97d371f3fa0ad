"""Running HiGHS under the engine's clock."""

import math
import os
from typing import Any, Protocol

import highspy
import numpy as np

from ..model.values import Array

INFEASIBLE = (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kUnboundedOrInfeasible)

# HiGHS would wait in a forked child for its parent's threads. It starts them again when it needs them.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


class Deadline(Protocol):
    def seconds_left(self) -> float: ...

    def should_stop(self, margin: float = 0.0) -> bool: ...


def run(highs: highspy.Highs, control: Deadline | None = None, **options: Any) -> Array | None:
    """The best solution found. With a control, its time limit and Ctrl-C end the search."""
    for name, value in options.items():
        highs.setOptionValue(name, value)
    if control is not None:
        if math.isfinite(seconds := control.seconds_left()):
            highs.setOptionValue(
                "time_limit", min(highs.getRunTime() + seconds, options.get("time_limit", math.inf))
            )
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(control.should_stop()))
    highs.run()
    if control is not None:
        highs.cbMipInterrupt.clear()
    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kTimeLimit and control is not None:
        control.should_stop(margin=0.1)
    if status == highspy.HighsModelStatus.kModelEmpty:
        return np.zeros(0)
    if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None
    return np.array(highs.getSolution().col_value)


def start_from(highs: highspy.Highs, columns: Any, values: Any) -> None:
    """Offer the values of some integer columns; HiGHS finds the rest."""
    free = columns >= 0
    highs.setSolution(int(free.sum()), columns[free].astype(np.int32), values[free].astype(np.float64))
