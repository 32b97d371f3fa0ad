"""What a method is. The built-in ones use the same hooks as a user's."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from ..kernels.schema import Kernel
from ..model.errors import InputError
from ..model.problem import Problem
from ..model.rule import BASIC_RULES
from ..model.values import whole
from .batch import Batch
from .clock import Mode


class Answer(NamedTuple):
    """What a method hands back. The engine prices and checks it."""

    commitment: Tensor  # [S,R,T,N]
    power: Tensor | None = None  # [S,R,T,N]; None asks the engine for an exact dispatch
    lower_bound: Tensor | None = None  # [S]; infinite where a scenario is shown to be impossible


@dataclass(frozen=True, kw_only=True)
class Method:
    """Frozen settings with `init`, `step` and `best`. Subclass it to add a method of your own.

    To be compiled, a state must be a tensor or a tuple of tensors, each with leading axes [S,R].
    """

    iterations: int = 100

    # The rules of `Problem.rules` that the method honours, less those that it `refuses`.
    # A problem that uses any other is refused.
    supports: ClassVar[tuple[str, ...]] = BASIC_RULES
    refuses: ClassVar[tuple[str, ...]] = ()
    has_bound: ClassVar[bool] = False
    name: ClassVar[str] = "method"
    # Raised whenever a seed would give another result, so that no study mixes the two.
    _version: ClassVar[int] = 1
    _kernels: ClassVar[tuple[Kernel, ...]] = ()
    _dispatches: ClassVar[bool] = True  # whether it does so often enough to be worth the kernels
    _is_swarm: ClassVar[bool] = True
    _shares: ClassVar[bool] = False  # whether it can find one commitment for many scenarios
    _is_worth_tracing: ClassVar[bool] = True  # whether torch.compile could speed up its step
    _plans_evaluations: ClassVar[bool] = False  # whether its iteration_count keeps to a limit on them

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__

    def __post_init__(self) -> None:
        self._check(whole, 1, "iterations")

    def init(self, batch: Batch) -> Any:
        """The first state."""
        raise InputError(f"method {self.name} has no init(batch); define init, step and best")

    def step(self, batch: Batch, state: Any, iteration: Tensor) -> Any:
        """The next state. `iteration` is an integer tensor without axes, counted from 0."""
        raise InputError(
            f"method {self.name} has no step(batch, state, iteration); define init, step and best"
        )

    def best(self, batch: Batch, state: Any) -> tuple[Tensor, Tensor]:
        """Each run's best commitment [S,R,T,N], and its objective [S,R] for the history."""
        raise InputError(f"method {self.name} has no best(batch, state); define init, step and best")

    def iteration_count(self, batch: Batch) -> int:
        """How many steps to take at most."""
        return self.iterations

    def step_many(self, batch: Batch, state: Any, first: int, count: int) -> tuple[Any, Tensor]:
        """Several steps at once: the state, and the objective after each, [S,R,I].

        `count` is how many fit before the engine should look at the clock; I may differ from it.
        """
        trace = []
        for iteration in range(first, first + count):
            state = self.step(batch, state, torch.full((), iteration, device=batch.device))
            trace.append(self.best(batch, state)[1].clone())
        return state, torch.stack(trace, -1)

    def is_finished(self, batch: Batch, state: Any) -> bool:
        """Whether to stop before the iterations run out."""
        return False

    def final_answer(self, batch: Batch, state: Any) -> Answer:
        """What to hand back. By default, the best commitment, for the engine to dispatch."""
        return Answer(self.best(batch, state)[0])

    def _iterations_to_spend(self, evaluations: int | None) -> int | None:
        """Enough for a study's budget, which with None is in seconds. None keeps its own."""
        return None

    def _bytes_per_run(self, problem: Problem, mode: Mode) -> int:
        """The working memory of one run, from which the engine sizes its chunks."""
        return 100 * getattr(self, "particles", 16) * problem.periods * len(problem.units)

    def _least_bytes(self, problem: Problem, mode: Mode) -> int:
        """What one run cannot do without."""
        return self._bytes_per_run(problem, mode) // 4

    def _rough_seconds(self, problem: Problem) -> float:
        """The order of one run's time on a core, from which a study sizes its pieces."""
        return 2e-7 * self.iterations * getattr(self, "particles", 1) * problem.periods * len(problem.units)

    def _check(self, check: Callable[[Any, str, Any], Any], least: float, *names: str) -> None:
        """Check settings; those that default to None may be None."""
        optional = {field.name for field in fields(self) if field.default is None}
        for name in names:
            if not (name in optional and getattr(self, name) is None):
                object.__setattr__(self, name, check(getattr(self, name), f"the setting '{name}'", least))


def settings_of(method: Method) -> Mapping[str, Any]:
    return {field.name: getattr(method, field.name) for field in fields(method) if field.init}
