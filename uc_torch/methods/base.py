"""What a method is, and what the engine offers it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, TypeVar

from torch import Tensor

from ..model.errors import InputError
from ..model.problem import Problem
from ..model.values import whole
from .batch import Batch

State = TypeVar("State")
Mode = Literal["eager", "native", "inductor"]
# (state, first iteration, count) -> the new state, and the objective after each iteration, [S,R,count]
Advance = Callable[[State, int, int], tuple[State, Tensor]]


class Answer(NamedTuple):
    commitment: Tensor  # [S,R,T,N]
    power: Tensor | None = None  # [S,R,T,N]; None asks the engine for an exact dispatch
    lower_bound: Tensor | None = None  # [S]; infinite where a scenario is shown to be impossible
    prices: Tensor | None = None  # [S,R,T]


class Control(Protocol):
    """The engine's side of a search: compilation, the clock, progress and history."""

    mode: Mode
    gap: float | None

    def seconds_left(self) -> float:
        """Infinite without a time limit, and zero after Ctrl-C."""

    def should_stop(self, margin: float = 0.0) -> bool:
        """Whether time is up, or within `margin` seconds of it. If so, the result records that."""

    def part(self, work: float, time: float = 1.0) -> "Control":
        """Control of a phase that is this share of the work, and may use this share of the time left."""

    def leaving(self, seconds: float) -> "Control":
        """The same, but ending this much sooner."""

    def advance(self, share: float = 1.0) -> None:
        """Move the progress bar by a share of this phase."""

    def record(self, objective: Tensor) -> None:
        """Append [S,R,count] values to the history."""

    def fuser(self, keys: Tensor) -> Callable[[Any], Any]:
        """A decorator that passes a function of this batch to `torch.compile`, if the mode says so."""

    def stepper(
        self, step: Callable[..., Any], context: Any, objective: Callable[[Any], Tensor]
    ) -> Advance[Any]:
        """Repeat `step(context, state, iteration)`."""

    def iterate(
        self,
        advance: Advance[State],
        state: State,
        iterations: range,
        *,
        finished: Callable[[State], bool] | None = None,
        record: bool = True,
    ) -> State:
        """Advance in bursts, until the iterations or the time run out. The first always runs."""


@dataclass(frozen=True, kw_only=True)
class Method:
    """Frozen settings with `init`, `step` and `best`. Subclass it to add a method of your own.

    A state is a tensor or a tuple of tensors, each with leading axes [S,R].
    """

    iterations: int = 100

    # Rules of `Problem.rules` that the method cannot honour. Problems that use them are refused.
    refuses: ClassVar[tuple[str, ...]] = ()
    name: ClassVar[str] = "method"
    # Raised whenever a seed would give another result, so that no study mixes the two.
    _version: ClassVar[int] = 1
    _kernels: ClassVar[tuple[str, ...]] = ()
    _has_bound: ClassVar[bool] = False
    _is_swarm: ClassVar[bool] = True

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

    def _search(self, batch: Batch, control: Control) -> Answer:
        step = partial(control.fuser(batch.keys)(type(self).step), self)
        advance = control.stepper(step, batch, lambda state: self.best(batch, state)[1])
        state = control.iterate(advance, self.init(batch), range(self.iterations))
        return Answer(self.best(batch, state)[0])

    def _bytes_per_run(self, problem: Problem, mode: Mode) -> int:
        """The working memory of one run, from which the engine sizes its chunks."""
        return 100 * getattr(self, "particles", 16) * problem.periods * len(problem.units)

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
