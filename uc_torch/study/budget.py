"""A study's equal budget for each run of each method."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ..methods.base import Method
from ..model.errors import InputError
from ..model.values import fields, number, whole


class Budget(NamedTuple):
    """Just one of the two is set."""

    evaluations: int | None
    seconds: float | None

    def limits(self, own: Mapping[str, Any], method: str) -> dict[str, Any]:
        """The options of a variant that has its `own` so far."""
        if self.seconds is None:
            return {"max_evaluations": self.evaluations}
        if "time_limit" in own:
            raise InputError(f"method {method} has a time_limit beside the budget in seconds; remove one")
        return {"time_limit": self.seconds}

    def spent_by(self, method: Method) -> Method:
        """With enough iterations to spend it, if the method knows how many those are."""
        is_ours = type(method).__module__.startswith("uc_torch.")  # a subclass may spend more in a step
        iterations = method._iterations_to_spend(self.evaluations) if is_ours else None
        return method if iterations is None else replace(method, iterations=iterations)


def effort_of(table: Any) -> Budget | None:
    if table is None:
        return None
    if not isinstance(table, Mapping) or len(fields(table, "the budget", (), Budget._fields)) != 1:
        raise InputError("the budget must be a table with one key; give evaluations = 20000, or seconds = 5")
    if "seconds" in table:
        return Budget(None, number(table["seconds"], "the budget's seconds", 1e-3))
    return Budget(whole(table["evaluations"], "the budget's evaluations", 1), None)
