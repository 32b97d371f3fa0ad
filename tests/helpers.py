"""Small problems, and the real command."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from hypothesis import strategies

import uc_torch as uc
from uc_torch.engine.prepare import Prepared

ROOT = Path(__file__).resolve().parents[1]
SAMPLES = ROOT / "tests/samples"
COMMAND = [sys.executable, "-m", "uc_torch"]
seeds = strategies.integers(0, 2**31)


def command(*arguments, cwd=None, **environment):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env={**os.environ, **environment},
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def unit(name="A", low=10, high=100, price=10, fixed=0, **rules):
    return uc.Unit(name, low, high, uc.Quadratic(fixed, price), **rules)


def batch_of(problem, runs=1, seed=0, device="cpu"):
    return Prepared(problem).batch(range(problem.scenarios), range(runs), seed, torch.device(device))


def random_cost(draw, low, high):
    kind, price = draw.integers(3), draw.uniform(5, 40)
    if kind < 2:
        return uc.Quadratic(draw.uniform(0, 300), price, kind * draw.uniform(0, 0.1))
    mw = np.unique([low, *draw.uniform(low, high, draw.integers(4)), high])
    slopes = price + np.sort(draw.uniform(0, 20, len(mw) - 1))
    costs = draw.uniform(0, 300) + price * low + np.append(0, (slopes * np.diff(mw)).cumsum())
    return uc.Piecewise(tuple(zip(mw, costs, strict=True)))


def random_unit(draw, name, ramps, extras, unknown_outputs):
    low = float(draw.integers(0, 40) * (draw.random() < 0.85))
    high = low + float(draw.integers(5, 100) * (draw.random() < 0.9 or low == 0))
    tiers, on = draw.integers(1, 4), bool(draw.integers(2))
    rules = {
        "min_up": draw.integers(0, 5),
        "min_down": draw.integers(0, 5),
        "startup": tuple(
            zip(draw.integers(1, 4, tiers).cumsum(), np.sort(draw.uniform(0, 600, tiers)), strict=True)
        ),
        "initially_on": on,
        "initial_periods": draw.integers(1, 8),
    }
    if extras:
        rules |= {"shutdown_cost": draw.choice([0, 80]), "must_run": on and draw.random() < 0.15}
    if ramps:
        limits = {"ramp_up": 3, "ramp_down": 3, "startup_limit": low, "shutdown_limit": low}
        for field, least in limits.items():
            if draw.random() < 0.6:
                rules[field] = least + draw.choice([0, 1, 1, 1]) * round(
                    draw.uniform(0.2, 0.9) * (high - low)
                )
        rules["initial_power_known"] = not (unknown_outputs and draw.random() < 0.3)
        rules["initial_power"] = on * max(0, round(draw.uniform(low - 3, high + 3)))
    return uc.Unit(name, low, high, random_cost(draw, low, high), **rules)


def random_problem(seed, *, ramps=False, extras=False, unknown_outputs=False, most_units=6, most_periods=8):
    """`extras` adds must-run units, shut-down costs, renewables, shedding and surplus."""
    draw = np.random.default_rng(seed)
    units = [
        random_unit(draw, f"U{i}", ramps, extras, unknown_outputs)
        for i in range(draw.integers(2, most_units + 1))
    ]
    periods, capacity = draw.integers(1, most_periods + 1), sum(u.p_max for u in units)
    demand = (
        capacity * (draw.uniform(0.25, 0.5) + draw.normal(0, 0.1, periods).cumsum()).clip(0.1, 0.8)
    ).round()
    problem = uc.Problem(units, demand, (demand * draw.choice([0, 0.05, 0.15])).round())
    if not extras:
        return problem
    wind = draw.uniform(0, 0.5 * capacity, periods).round()
    return replace(
        problem,
        renewables=[uc.Renewable("wind", wind, wind * draw.choice([0, 0.2]))] * draw.integers(2),
        allow_surplus=draw.random() < 0.25,
        shedding_cost=[None, None, 35, 500][draw.integers(4)],
        first_start_unramped=draw.random() < 0.3,
    )


def optimum(problem):
    """The MILP's result, or None where there is no schedule."""
    try:
        return uc.solve(problem, "milp")
    except uc.ImpossibleError:
        return None
