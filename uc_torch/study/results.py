"""A study's results, opened from its folder."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..engine.result import Result
from ..model.errors import InputError, suggestion, warn
from ..model.files import PathLike
from ..model.problem import Problem
from ..model.values import whole
from ..results.files import load_schedule
from ..results.schedule import Schedule
from .fingerprint import fingerprint
from .folder import Folder
from .manifest import Manifest
from .merge import merge, schedule_path
from .spec import Variant, check_control
from .work import Task, solve_task

if TYPE_CHECKING:
    import pandas as pd


def task_for(
    manifest: Manifest, problem: Problem, chosen: Variant, scenarios: range, runs: range, device: Any = None
) -> Task:
    if len(scenarios) < problem.scenarios:
        problem = problem.select(slice(scenarios.start, scenarios.stop))
    if device in (None, "auto"):  # "auto" on a GPU machine must not move a CPU study
        device = "cpu" if manifest.device == "cpu" else "auto"
    return Task(
        problem=problem,
        variant=chosen,
        runs=runs,
        seed=manifest.seed,
        device=device,
        device_type=manifest.device,
        mode=manifest.compile_mode[chosen.label],
        schedules=manifest.schedules,
        history=manifest.history,
        fingerprint=manifest.fingerprints[chosen.label],
    )


class Study:
    """The results in a study's folder. Problems and methods are named as in the table."""

    def __init__(self, folder: PathLike) -> None:
        self._folder = Folder(folder)
        self._manifest = self._folder.manifest()
        self.folder = self._folder.path

    @property
    def methods(self) -> list[str]:
        """Their labels."""
        return [method["label"] for method in self._manifest.methods]

    @cached_property
    def problems(self) -> dict[str, Problem]:
        """The problems as they were solved, scenarios included."""
        return {entry["name"]: self._folder.problem(entry) for entry in self._manifest.problems}

    @property
    def complete(self) -> bool:
        """Whether all of its work is done."""
        return all(map(self._folder.has, self._manifest.pieces()))

    @cached_property
    def _merged(self) -> PathLike:
        finished, pieces = merge(self._folder)
        if not (self.folder / "runs.parquet").exists():
            raise InputError(f"{self.folder} holds no finished work yet; run the study first")
        if finished < pieces:
            warn(f"the study in {self.folder} is unfinished: {finished:,} of {pieces:,} pieces are done")
        return self.folder

    def _table(self, name: str, **options: Any) -> "pd.DataFrame":
        import pandas as pd

        return self._read(lambda: pd.read_parquet(self.folder / f"{name}.parquet", **options))

    def _read(self, read: Callable[[], Any]) -> Any:
        """Read a merged file. One that is damaged or gone is merged again from the pieces."""
        _ = self._merged
        try:
            return read()
        except (OSError, ValueError):
            merge(self._folder, again=True)
            return read()

    @cached_property
    def runs(self) -> "pd.DataFrame":
        """One row per run."""
        return self._table("runs")

    def summary(self) -> "pd.DataFrame":
        """A row for each problem and method: its costs, feasible share, gap, evaluations and seconds."""
        from .statistics import summary

        return summary(self.runs)

    def comparisons(self, control: str | None = None) -> "pd.DataFrame":
        """On each problem, rank tests and effect sizes of the control against each other method.

        `control` is a method's label, by default the spec's. With neither, every pair is tested.
        """
        from .rank_tests import comparisons

        return comparisons(self.runs, self._control(control))

    def ranks(self, control: str | None = None) -> "pd.DataFrame":
        """Each method's mean rank over the problems, tested against the control's or else the best.

        Friedman's test and Kendall's W are the same in every row.
        """
        from .rank_tests import mean_ranks

        return mean_ranks(self.runs, self._control(control))

    def _control(self, control: str | None) -> str | None:
        control = self._manifest.spec.get("control") if control is None else control
        if control is not None:
            check_control(control, self.methods)
        return control

    def histories(self, problem: str, method: str) -> "pd.DataFrame":
        """One row per run, with lists of `iteration`, `objective`, `evaluations` and `seconds`."""
        self._cell(problem, method)
        if not self._manifest.history:
            raise InputError(f"the study in {self.folder} kept no histories; run one with history = true")
        return self._table("histories", filters=[("problem", "==", problem), ("method", "==", method)])

    def _cell(self, problem: str, method: str) -> tuple[int, int]:
        for name, known, what in (
            (problem, list(self.problems), "problem"),
            (method, self.methods, "method"),
        ):
            if name not in known:
                raise InputError(f"the study has no {what} '{name}'; {suggestion(name, known)}")
        return list(self.problems).index(problem), self.methods.index(method)

    def best(self, problem: str, method: str, scenario: int = 0) -> Schedule:
        """The cheapest feasible run's schedule, or else the least violating one's."""
        if self._manifest.schedules == "none":
            raise InputError(f"the study in {self.folder} kept no schedules; rerun() solves one row again")
        path = schedule_path(self._folder, self._manifest, *self._cell(problem, method), scenario)
        alone = self.problems[problem].scenario(scenario)
        return self._read(lambda: load_schedule(alone, path))

    def rerun(self, problem: str, method: str, scenario: int = 0, run: int = 0) -> Result:
        """Solve one row again, from the folder alone. With two stages, that takes all scenarios."""
        variant = self._manifest.variants[self._cell(problem, method)[1]]
        run = whole(run, "run")
        if fingerprint(type(variant.method())) != self._manifest.fingerprints[method]:
            warn(f"method {method} may have changed since the study ran, so this run may differ from its row")
        alone = self.problems[problem].scenario(scenario)
        solved = self.problems[problem] if variant.two_stage else alone
        return solve_task(
            task_for(self._manifest, solved, variant, range(solved.scenarios), range(run, run + 1))
        )

    def __repr__(self) -> str:
        return f"Study({str(self.folder)!r})"
