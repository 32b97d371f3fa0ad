"""Unit commitment, solved thousands of times at once.

Names are imported on first use, so that reading and checking files never waits for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .version import __version__ as __version__

if TYPE_CHECKING:
    from .cases import generate as generate
    from .cases.forecast import sample_scenarios as sample_scenarios
    from .engine.evaluate import evaluate as evaluate
    from .engine.result import Result as Result
    from .engine.solve import solve as solve
    from .engine.stress import stress_test as stress_test
    from .io.load import load as load
    from .io.pglib import save_problem as save_problem
    from .methods.base import Answer as Answer
    from .methods.base import Method as Method
    from .methods.baselines.bpso import BPSO as BPSO
    from .methods.baselines.de import DE as DE
    from .methods.baselines.ga import GA as GA
    from .methods.baselines.lagrangian import Lagrangian as Lagrangian
    from .methods.baselines.priority_list import PriorityList as PriorityList
    from .methods.batch import Batch as Batch
    from .methods.guided import Guided as Guided
    from .methods.hpso import HPSO as HPSO
    from .methods.hpso import HPSOHourly as HPSOHourly
    from .methods.milp import MILP as MILP
    from .model.branch import Line as Line
    from .model.branch import Link as Link
    from .model.curves import Piecewise as Piecewise
    from .model.curves import Quadratic as Quadratic
    from .model.errors import ImpossibleError as ImpossibleError
    from .model.errors import InputError as InputError
    from .model.errors import UCError as UCError
    from .model.errors import UCWarning as UCWarning
    from .model.limit import Limit as Limit
    from .model.network import Network as Network
    from .model.problem import Problem as Problem
    from .model.renewable import Renewable as Renewable
    from .model.rule import Row as Row
    from .model.rule import Rule as Rule
    from .model.storage import Storage as Storage
    from .model.unit import Unit as Unit
    from .report.comparison import compare_plans as compare_plans
    from .report.page import write_report as write_report
    from .report.schedule_plots import plot_schedule as plot_schedule
    from .results.files import load_schedule as load_schedule
    from .results.schedule import Schedule as Schedule
    from .study.results import Study as Study
    from .study.run import run_study as run_study

_EXPORTS = {
    "cases": ["generate"],
    "engine.evaluate": ["evaluate"],
    "engine.result": ["Result"],
    "engine.solve": ["solve"],
    "io.load": ["load"],
    "io.pglib": ["save_problem"],
    "results.files": ["load_schedule"],
    "methods.base": ["Answer", "Method"],
    "methods.baselines.bpso": ["BPSO"],
    "methods.baselines.de": ["DE"],
    "methods.baselines.ga": ["GA"],
    "methods.baselines.lagrangian": ["Lagrangian"],
    "methods.baselines.priority_list": ["PriorityList"],
    "methods.batch": ["Batch"],
    "methods.guided": ["Guided"],
    "methods.milp": ["MILP"],
    "methods.hpso": ["HPSO", "HPSOHourly"],
    "model.curves": ["Piecewise", "Quadratic"],
    "model.errors": ["ImpossibleError", "InputError", "UCError", "UCWarning"],
    "model.branch": ["Line", "Link"],
    "model.network": ["Network"],
    "model.problem": ["Problem"],
    "model.renewable": ["Renewable"],
    "model.limit": ["Limit"],
    "model.rule": ["Row", "Rule"],
    "results.schedule": ["Schedule"],
    "model.storage": ["Storage"],
    "model.unit": ["Unit"],
    "cases.forecast": ["sample_scenarios"],
    "engine.stress": ["stress_test"],
    "report.comparison": ["compare_plans"],
    "report.page": ["write_report"],
    "report.schedule_plots": ["plot_schedule"],
    "study.results": ["Study"],
    "study.run": ["run_study"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'uc_torch' has no attribute '{name}'")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
