"""All the rules of single units, put together."""

import numpy as np

from ..compiled.fleet import Fleet
from ..compiled.tree import compact, from_array
from ..model.problem import Problem
from . import status
from .availability import limits_of
from .columns import column
from .costs import curves_of
from .ramps import ramps_of, shortest_run
from .switching import switching_of


def fleet_of(problem: Problem, *, keeps_commitment: bool = False) -> Fleet:
    """The fleet in float64 on the CPU.

    With `keeps_commitment`, a unit may stay committed through an outage that its plan did not
    foresee. It is idle there: it drops to nothing at once, and comes back as from a start. A fast-start
    unit is committed once its outages are known, and so never is.
    """
    limits = limits_of(problem)
    nowhere = np.zeros((1, 1, len(problem.units)), bool)
    idle = limits.out & ~column(problem, "fast_start", bool) if keeps_commitment else nowhere[..., :1]
    out = limits.out & ~idle
    must_run = status.must_run(problem, limits.out)
    curves, convex = curves_of(problem, idle)
    return Fleet(
        p_min=compact(limits.low * ~idle),
        p_max=compact(np.maximum(limits.low, limits.high) * ~idle),
        out=compact(out),
        must_run=compact(must_run),
        must_rest=compact(status.must_rest(problem) | out),
        no_start=from_array(nowhere),
        no_stop=from_array(nowhere),
        rating=from_array(column(problem, "p_max")),
        shortest_run=from_array(np.where(idle.any(1).all(0), 1, shortest_run(problem))),
        switching=switching_of(problem, limits.out),
        ramps=ramps_of(problem, limits, must_run, idle) if problem.has_ramps else None,
        curves=curves,
        convex=convex,
        period_hours=problem.period_hours,
    )
