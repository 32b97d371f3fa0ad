"""The MILP peers: our own formulation, on HiGHS and on SCIP, each on one core."""

import math
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

import uc_torch as uc
from uc_torch.compiled.reach import useful_reach
from uc_torch.engine.prepare import Prepared
from uc_torch.lp.extensive import alone
from uc_torch.lp.formulation import Formulation
from uc_torch.lp.scenario import scenarios_of

PROOF = 1e-4  # the gap at which a peer stops: HiGHS's default


class Search(NamedTuple):
    """What a peer did. Building its model is not timed."""

    found: list  # (seconds, exact cost) of each feasible schedule
    bound: float
    seconds: float

    @property
    def cost(self):
        return min((cost for _, cost in self.found), default=math.inf)

    def seconds_to(self, target):
        return next((seconds for seconds, cost in self.found if cost <= target), math.inf)


def search(peer, problem, limit):
    """A quadratic cost enters by its first tangents, and each schedule is then dispatched exactly."""
    prepared = Prepared(problem)
    system = prepared.system(problem, torch.device("cpu"))
    reach = useful_reach(system.fleet, system.rows, prepared.reach(system.fleet))
    form = alone(scenarios_of(system.fleet, system.rows, reach)[0])
    bits = form.decisions.reach
    formulation = Formulation(form, ~bits.may_rest, bits.may_run, elastic=False)
    solutions, bound, seconds = PEERS[peer](formulation, limit)
    found = []
    for when, solution in solutions:
        checked = uc.evaluate(problem, formulation.on.value(solution) > 0.5, device="cpu")
        if checked.feasible.item():
            found.append((when, checked.cost.item()))
    return Search(found, bound * form.price, seconds)


def _highs(formulation, limit):
    highs = formulation.model.for_highs()
    for name, value in {"threads": 1, "time_limit": float(limit), "mip_rel_gap": PROOF}.items():
        highs.setOptionValue(name, value)
    highs.resetGlobalScheduler(True)
    solutions = []
    highs.cbMipImprovingSolution.subscribe(
        lambda event: solutions.append((time.perf_counter() - started, np.array(event.data_out.mip_solution)))
    )
    started = time.perf_counter()
    highs.run()
    return solutions, highs.getInfo().mip_dual_bound, time.perf_counter() - started


def _scip(formulation, limit):
    from pyscipopt import SCIP_EVENTTYPE, Model

    scip = Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "model.mps")
        formulation.model.for_highs().writeModel(path)
        scip.readProblem(path)
    scip.setParams({"limits/time": limit, "limits/gap": PROOF})
    by_name = {variable.name: variable for variable in scip.getVars()}
    columns = formulation.on.column[formulation.on.column >= 0]
    bits = [by_name[f"c{column}"] for column in columns]
    solutions = []

    def note(*_):
        best = scip.getBestSol()
        solution = np.zeros(formulation.model.width)
        when = time.perf_counter() - started
        solution[columns] = [scip.getSolVal(best, bit) for bit in bits]
        solutions.append((when, solution))

    scip.attachEventHandlerCallback(note, [SCIP_EVENTTYPE.BESTSOLFOUND])
    started = time.perf_counter()
    scip.optimize()
    bound = scip.getDualbound()
    return solutions, -math.inf if scip.isInfinity(-bound) else bound, time.perf_counter() - started


PEERS = {"HiGHS": _highs, "SCIP": _scip}
