"""What many tests share, and the real command."""

import math
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import forked
import pandas as pd
import torch
from hypothesis import strategies

import uc_torch as uc
from uc_torch.engine.control import ChunkClock, Session, progress_bar
from uc_torch.engine.prepare import Prepared
from uc_torch.methods.guided.dual import Dual, step_sizes
from uc_torch.methods.guided.effort import effort_of
from uc_torch.methods.guided.estimate import Estimate
from uc_torch.methods.guided.settings import SETTINGS

ROOT = Path(__file__).resolve().parents[1]
SAMPLES = ROOT / "tests/samples"
FULL = "UC_TORCH_FULL_TESTS"  # in the environment, so that a nested run of pytest has it too
COMMAND = [sys.executable, "-m", "uc_torch"]
seeds = strategies.integers(0, 2**31)


def is_full():
    return FULL in os.environ


def draws(count):
    """How many random problems to try: that many with --full, and otherwise a fifth."""
    return count if is_full() else math.ceil(count / 5)


def sample(cases):
    """All of the seeded cases with --full, and otherwise every fifth."""
    return list(cases)[:: 1 if is_full() else 5]


def command(*arguments, cwd=None, limits=None, **environment):
    """`limits` maps resources, such as resource.RLIMIT_FSIZE, to their caps."""
    words = list(map(str, arguments))
    if forked.can_run(environment):
        done = forked.run(words, cwd, environment, limits or {})
    else:
        assert not limits
        variables = {**os.environ, **environment}
        done = subprocess.run([*COMMAND, *words], capture_output=True, text=True, cwd=cwd, env=variables)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def without_its_table(sample, tmp_path):
    """A copy of a stored study that must make its runs again from its pieces, and the runs as stored."""
    folder = shutil.copytree(SAMPLES / sample, tmp_path / "study")
    stored = pd.read_parquet(folder / "runs.parquet")
    (folder / "runs.parquet").unlink()
    return uc.Study(folder), stored


def unit(name="A", low=10, high=100, price=10, fixed=0, **rules):
    return uc.Unit(name, low, high, uc.Quadratic(fixed, price), **rules)


def batch_of(problem, runs=1, seed=0, device="cpu", mode="eager", two_stage=False):
    session = Session(progress_bar("", 1, False))
    clock = ChunkClock(session, mode, None, math.inf, 1, graphs=None, keeps_history=False)
    return Prepared(problem, two_stage=two_stage, native=mode == "native").batch(
        range(problem.scenarios), range(runs), seed, torch.device(device), clock
    )


def change_settings(monkeypatch, group, **values):
    """Change some of the guided swarm's settings for one test."""
    for name, value in values.items():
        assert hasattr(getattr(SETTINGS, group), name)
        monkeypatch.setitem(vars(getattr(SETTINGS, group)), name, value)


def dual_of(batch, steps=100):
    """Its relaxation has the step sizes of an ascent of so many steps."""
    dual = Dual(batch)
    dual.relaxation = dual.relaxation._replace(sizes=step_sizes(batch.device, steps, SETTINGS.ascent.rates))
    return dual


def estimate_of(dual, ascent, kind=Estimate):
    return kind(dual, ascent, effort_of(dual.batch, 16, has_limits=dual.batch.rows.has_limits))


def plans_of(batch, count=4):
    """[S,B,T,N], from nearly all on to half."""
    share = torch.linspace(0.98, 0.5, count, device=batch.device)[:, None, None]
    return batch.force_minimum_times(batch.uniform((count, *batch.shape[2:]))[:, 0] < share)


def ramped(units, periods, hours=5):
    plain = uc.generate(units, periods)
    limited = [
        replace(u, ramp_up=u.p_max / hours, ramp_down=u.p_max / hours, initial_power_known=False)
        for u in plain.units
    ]
    return replace(plain, units=limited)


def hedged(demand=(50, 150), weights=(0.9, 0.1), **peaker):
    """One hour. The peaker costs 400 to have on, and only the second scenario needs it."""
    units = [unit("base", 0, 100, 10), unit("peaker", 0, 100, 30, fixed=400, **peaker)]
    return uc.Problem(units, [[mw] for mw in demand], weights=weights)


def optimum(problem, **options):
    """The MILP's result, or None where there is no schedule."""
    try:
        return uc.solve(problem, "milp", **options)
    except uc.ImpossibleError:
        return None


def triangle(limit=80, *, across=math.inf, outages=(), links=(), **direct):
    """Equal reactances, so two thirds of the cheap unit's output take the direct line to the town."""
    lines = [
        uc.Line("direct", "west", "town", 0.1, limit, **direct),
        uc.Line("across", "west", "east", 0.1, emergency_limit=across),
        uc.Line("around", "east", "town", 0.1),
    ]
    units = [unit("cheap", 0, 200, 10, bus="west"), unit("dear", 0, 200, 30, bus="east")]
    network = uc.Network({"west": 0, "east": 0, "town": [150]}, lines, links, outages=outages)
    return uc.Problem(units, network=network)
