"""Running a method's hooks on one batch, and checking everything that they return."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ..methods.base import Answer, Method
from ..methods.batch import Batch, as_bits
from ..methods.clock import Advance, Clock
from ..methods.tally import Tally
from ..model.errors import InputError, UCError
from ..model.rule import NON_CONVEX
from ..model.values import shown
from .backend.stepping import repeated
from .control import ChunkClock

HOOKS = ("init", "step", "best", "step_many", "iteration_count", "is_finished", "final_answer")


def drive(method: Method, batch: Batch, clock: ChunkClock) -> Answer:
    """`clock` is that of the iterations; the batch has its own for what comes before and after."""
    try:
        state = _state(method.init(batch), "init")
        iterations = range(_count(method.iteration_count(batch)))
        advance = _advance(method, batch, clock)
        finished: Callable[[Any], bool] = partial(method.is_finished, batch)
        if batch.tally.is_limited and (_is_users(method) or not method._plans_evaluations):
            advance = limited = _WithinLimit(advance, batch.tally)
            finished = partial(limited.or_spent, finished)
        if clock.meter is not None:
            clock.meter.mark()
        state = clock.iterate(advance, state, iterations, finished=finished, record=clock.record)
        return _answer(method, batch, method.final_answer(batch, state))
    except InputError as error:
        named = f"method {method.name}" in str(error)
        raise (error if named else InputError(f"method {method.name}: {error}")) from None
    except (Exception, SystemExit) as error:
        if not isinstance(error, UCError) and _is_users(method):
            error.add_note(f"in method {method.name}")
        raise


class _WithinLimit:
    """One step at a time, until one as dear as the dearest so far would exceed the evaluations."""

    def __init__(self, advance: Advance[Any], tally: Tally) -> None:
        self.advance = advance
        self.tally = tally
        self.spent = float(tally.spent.max())
        self.dearest = 0.0

    def __call__(self, state: Any, first: int, count: int) -> tuple[Any, Tensor]:
        stepped = self.advance(state, first, 1)
        spent = float(self.tally.spent.max())
        self.dearest = max(self.dearest, spent - self.spent)
        self.spent = spent
        return stepped

    def or_spent(self, finished: Callable[[Any], bool], state: Any) -> bool:
        return finished(state) or self.spent + self.dearest > self.tally.limit + 1e-6


def _owner(method: Method, hook: str) -> type:
    return next(kind for kind in type(method).__mro__ if hook in vars(kind))


def _is_users(method: Method) -> bool:
    return any(not _owner(method, hook).__module__.startswith("uc_torch.") for hook in HOOKS)


def _advance(method: Method, batch: Batch, clock: Clock) -> Advance[Any]:
    """`step_many`, unless a subclass has since redefined the `step` or `best` that it stands for."""
    owner = _owner(method, "step_many")
    if owner is not Method and all(issubclass(owner, _owner(method, hook)) for hook in ("step", "best")):

        def advance(state: Any, first: int, count: int) -> tuple[Any, Tensor]:
            state, trace = _pair(method.step_many(batch, state, first, count), "step_many", "state")
            steps = trace.shape[-1] if isinstance(trace, Tensor) and trace.ndim else 0
            _check_tensor(trace, (*batch.shape[:2], max(steps, 1)), "the objective from step_many", "[S,R,I]")
            return _state(state, "step_many"), trace

        return advance

    # The built-in swarms compile parts of their steps themselves.
    fuse = (lambda function: function) if _has_own_compiling(method) else clock.fuser(batch.keys)
    step = partial(fuse(type(method).step), method)
    return repeated(
        lambda *arguments: _state(step(*arguments), "step"),
        batch,
        lambda state: _best(method, batch, state)[1].clone(),
    )


def _has_own_compiling(method: Method) -> bool:
    return any("step_many" in vars(kind) for kind in type(method).__mro__ if kind is not Method)


def _count(count: Any) -> int:
    if not isinstance(count, int) or count < 1:
        raise InputError(f"iteration_count returned {shown(count)}; return a whole number from 1")
    return count


def _state(state: Any, hook: str) -> Any:
    if state is None:
        raise InputError(f"{hook} returned None; return the state")
    return state


def _pair(returned: Any, hook: str, first: str) -> tuple[Any, Any]:
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise InputError(f"{hook} returned {type(returned).__name__}; return a pair: ({first}, objective)")
    return returned[0], returned[1]


def _check_tensor(values: Any, shape: tuple[int, ...], what: str, axes: str) -> None:
    if not isinstance(values, Tensor):
        raise InputError(f"{what} is {shown(values)}; return a torch tensor {axes}")
    if values.shape != shape:
        raise InputError(f"{what} has shape {tuple(values.shape)}; it must be {axes}, here {tuple(shape)}")


def _best(method: Method, batch: Batch, state: Any) -> tuple[Tensor, Tensor]:
    commitment, objective = _pair(method.best(batch, state), "best", "commitment")
    _check_tensor(commitment, batch.shape, "the commitment from best", "[S,R,T,N]")
    _check_tensor(objective, batch.shape[:2], "the objective from best", "[S,R]")
    if objective.isnan().any():
        raise InputError("the objective from best holds NaN; return a number, or infinity for none yet")
    return commitment, objective


def _answer(method: Method, batch: Batch, answer: Any) -> Answer:
    if not isinstance(answer, Answer):
        raise InputError(f"final_answer returned {type(answer).__name__}; return a uc_torch.Answer")
    on, power, bound = answer
    _check_tensor(on, batch.shape, "the commitment that it returned", "[S,R,T,N]")
    on = as_bits(on, batch.shape[2:], "the commitment that it returned").to(batch.device)
    if power is not None:
        _check_tensor(power, batch.shape, "the power that it returned", "[S,R,T,N]")
        if not power.isfinite().all():
            raise InputError(
                "the power that it returned is not finite; return MW, or None to have it dispatched"
            )
        power = power.to(batch.device)
    elif NON_CONVEX in batch.problem.rules:
        raise InputError(
            "it returned no power, and non-convex costs have no exact dispatch; return the MW too"
        )
    if bound is not None:
        _check_tensor(bound, batch.shape[:1], "the lower bound that it returned", "[S]")
        if not method.has_bound:
            raise InputError("it returned a lower bound; set has_bound = True in its class")
        if bound.isnan().any():
            raise InputError("the lower bound that it returned holds NaN; return minus infinity for none")
        bound = bound.to(batch.device, torch.float64)
    return Answer(on, power, bound)
