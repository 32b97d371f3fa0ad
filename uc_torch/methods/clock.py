"""What the engine offers a method while it searches."""

from collections.abc import Callable
from typing import Any, Literal, Protocol, TypeVar

from torch import Tensor

State = TypeVar("State")
Mode = Literal["eager", "native", "inductor"]
# (state, first iteration, count) -> the new state, and the objective after each iteration [S,R,I]
Advance = Callable[[State, int, int], tuple[State, Tensor]]


class Clock(Protocol):
    """The time limit, Ctrl-C, progress and compilation.

    Public: `gap`, `seconds_left` and `should_stop`.
    """

    mode: Mode
    gap: float | None

    def seconds_left(self) -> float:
        """Infinite without a time limit, and zero after Ctrl-C."""

    def should_stop(self, margin: float = 0.0) -> bool:
        """Whether time is up, or within `margin` seconds of it. If so, the result records that."""

    def part(self, work: float, time: float = 1.0) -> "Clock":
        """For a phase that is this share of the work, and may use this share of the time left."""

    def leaving(self, seconds: float) -> "Clock":
        """The same, but ending this much sooner."""

    def unrecorded(self) -> "Clock":
        """The same, for a search whose objective is no part of the history."""

    def advance(self, share: float = 1.0) -> None:
        """Move the progress bar by a share of this phase."""

    def record(self, objective: Tensor) -> None:
        """Append [S,R,I] values to the history."""

    def fuser(self, keys: Tensor) -> Callable[[Any], Any]:
        """A decorator that passes a function of this batch to `torch.compile`, if the mode says so."""

    def stepper(
        self, step: Callable[..., Any], context: Any, objective: Callable[[Any], Tensor]
    ) -> Advance[Any]:
        """Repeat `step(context, state, iteration)`, which on a GPU must be safe to capture."""

    def iterate(
        self,
        advance: Advance[State],
        state: State,
        iterations: range,
        *,
        finished: Callable[[State], bool] | None = None,
        record: Callable[[Tensor], None] | None = None,
    ) -> State:
        """Advance in bursts, until the iterations or the time run out. The first always runs."""
