"""A limit on a weighted sum of outputs, units on, starts and flows."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, located, suggestion
from .series import same_series, shortest
from .tolerances import MW_TOLERANCE, RELATIVE_TOLERANCE
from .values import Array, mapping, number, series, shown, text, whole

TERMS = ("output", "on", "starts", "flow")
BOUNDS = ("at_least", "at_most")
BY_BLOCK = (*BOUNDS, "price")
SPANS = ("period", "day", "horizon")


@dataclass(frozen=True, eq=False)
class Limit:
    """A weighted sum that must be `at_most` or `at_least` a bound, in each block of periods.

    Each term maps names to coefficients. `output` names units, renewables and stores, whose output is
    their discharge less their charge. `on` and `starts` name units. `flow` names lines and links, and
    counts from source to target with no line out.

    `per` is "period", "day", "horizon", or a number of periods. Blocks count from the first period, and
    the last may be shorter. Over several periods, output and flow count MWh, and `on` counts periods.

    With a `price`, the sum may pass its bounds at that cost for each unit of the sum.
    Bounds and price are each a number, one for each block as [B], or [S,B] or [S,1] by scenario.
    A limit per horizon has one block, so there [S] will do.
    """

    name: str
    _: KW_ONLY
    output: Mapping[str, float] = field(default_factory=dict)
    on: Mapping[str, float] = field(default_factory=dict)
    starts: Mapping[str, float] = field(default_factory=dict)
    flow: Mapping[str, float] = field(default_factory=dict)
    at_most: Any = None
    at_least: Any = None
    per: Literal["period", "day", "horizon"] | int = "period"
    price: Any = None

    def __post_init__(self) -> None:
        fields = vars(self)
        with located(f"limit {text(self.name, 'the name of a limit')}"):
            for term in TERMS:
                fields[term] = _coefficients(fields[term], term)
            if not any(fields[term] for term in TERMS):
                raise InputError("it has no terms; give output, on, starts or flow, as {name: coefficient}")
            if self.at_most is None and self.at_least is None:
                raise InputError("it has no bound; give at_most, at_least, or both")
            fields["per"] = _checked_span(self.per)
            if isinstance(self.price, numbers.Real) and self.price == math.inf:
                fields["price"] = None
            for key in BY_BLOCK:
                if fields[key] is not None:
                    fields[key] = shortest(self._checked_series(key))
            self._check_bounds_agree()

    def _checked_series(self, key: str) -> Array:
        given = getattr(self, key)
        is_number = isinstance(given, numbers.Real) or getattr(given, "ndim", 1) == 0
        least = 0.0 if key == "price" else -math.inf
        if is_number:
            return np.full((1, 1), number(given.item() if hasattr(given, "item") else given, key, least))
        values = series(given, key, least)
        return values.T if self.per == "horizon" and len(values) == 1 else values

    def _check_bounds_agree(self) -> None:
        given = self._series()
        for axis, what in enumerate(("scenarios", "blocks")):
            sizes = {key: x.shape[axis] for key, x in given.items() if x.shape[axis] > 1}
            if len(set(sizes.values())) > 1:
                each = ", ".join(f"{key} has {size}" for key, size in sizes.items())
                raise InputError(f"its series differ in their number of {what} ({each}); make them equal")
        if np.any(given.get("at_least", -math.inf) > given.get("at_most", math.inf)):
            raise InputError("at_least is above at_most; lower it")

    def _series(self) -> dict[str, Array]:
        """The bounds and the price that it has, each [S|1,B|1]."""
        return {key: np.atleast_2d(x) for key in BY_BLOCK if (x := getattr(self, key)) is not None}

    def _each_series(self, change: Callable[[Array], Array]) -> "Limit":
        changes: dict[str, Any] = {key: change(values) for key, values in self._series().items()}
        return replace(self, **changes)

    def _blocks(self, periods: int, period_hours: float) -> NDArray[np.int64]:
        """[T] the block of each period, from 0. A period belongs to the day in which it begins."""
        period = np.arange(periods)
        if self.per == "day":
            day = np.floor(period * period_hours / 24 + 1e-9)
            return np.unique(day, return_inverse=True)[1].astype(np.int64)
        if isinstance(self.per, int):
            return period // self.per
        return period if self.per == "period" else np.zeros_like(period)

    def _hours(self, period_hours: float) -> float:
        """What a MW of output or flow in one period adds to the sum, before its coefficient."""
        return 1.0 if self.per == "period" else period_hours

    def _tolerance(self, bound: Any) -> Any:
        """By how much the sum may pass a bound: what `MW_TOLERANCE` of its heaviest term is worth."""
        heaviest = max(abs(weight) for term in TERMS for weight in getattr(self, term).values())
        return np.maximum(MW_TOLERANCE * (heaviest or 1.0), RELATIVE_TOLERANCE * abs(bound))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Limit):
            return False
        mine, theirs = self._series(), other._series()
        same_terms = all(getattr(self, key) == getattr(other, key) for key in ("name", "per", *TERMS))
        return same_terms and all(same_series(mine.get(key), theirs.get(key)) for key in BY_BLOCK)


def _coefficients(given: Any, term: str) -> dict[str, float]:
    by_name = given.to_dict() if hasattr(given, "to_dict") else {} if given is None else given
    return {
        text(name, f"a name in {term}"): number(weight, f"the coefficient of {name} in {term}")
        for name, weight in mapping(by_name, term).items()
    }


def _checked_span(per: Any) -> str | int:
    if not isinstance(per, str):
        length = whole(per, "per", 1)
        return "period" if length == 1 else length
    if per not in SPANS:
        raise InputError(f"per is {shown(per)}; give 'period', 'day', 'horizon', or a number of periods")
    return per


def check_limit(limit: Limit, names: Mapping[str, Sequence[str]], periods: int, period_hours: float) -> None:
    """Check it against a problem, whose `names` are listed by kind: unit, renewable, store, line or link."""
    kinds_of = {"output": ("unit", "renewable", "store"), "on": ("unit",), "starts": ("unit",)}
    with located(f"limit {limit.name}"):
        if limit.flow and not names["line or link"]:
            raise InputError("it limits a flow, but the problem has no lines or links; give it a network")
        for term in TERMS:
            kinds = kinds_of.get(term, ("line or link",))
            _check_names(term, getattr(limit, term), {kind: set(names[kind]) for kind in kinds})
        count = int(limit._blocks(periods, period_hours)[-1]) + 1
        for key, values in limit._series().items():
            if values.shape[1] not in (1, count):
                span = limit.per if isinstance(limit.per, str) else f"{limit.per} periods"
                raise InputError(
                    f"{key} has {values.shape[1]} values, but per {span} the horizon has {count} block(s); "
                    "give a number, one for each block, or one for each scenario as [S,1]"
                )


def _check_names(term: str, given: Mapping[str, float], known: Mapping[str, set[str]]) -> None:
    for name in given:
        kinds = [kind for kind, names in known.items() if name in names]
        if not kinds:
            advice = suggestion(name, sorted(set().union(*known.values())))
            raise InputError(f"{term} names '{name}', which is no {' or '.join(known)}; {advice}")
        if len(kinds) > 1:
            raise InputError(f"{term} names '{name}', which is a {' and a '.join(kinds)}; rename one of them")


def changed_limits(constraints: Sequence[Any], changes: Any) -> list[Any]:
    """`changes` maps the names of limits to the bounds or the price that are to differ."""
    changes = mapping({} if changes is None else changes, "limits")
    known = [member.name for member in constraints if isinstance(member, Limit)]
    for name, fields in changes.items():
        if name not in known:
            raise InputError(f"the problem has no limit '{name}'; {suggestion(name, known)}")
        for key in mapping(fields, f"the changes to limit {name}"):
            if key not in BY_BLOCK:
                raise InputError(f"limit {name} has no series '{key}'; {suggestion(key, BY_BLOCK)}")
    return [
        replace(member, **changes[member.name])
        if isinstance(member, Limit) and member.name in changes
        else member
        for member in constraints
    ]


def has_whole_blocks(limit: Limit, cut: slice, periods: int, period_hours: float) -> bool:
    """Whether some of the periods, as a horizon of their own, have just the blocks that they had."""
    blocks = limit._blocks(periods, period_hours)
    kept = blocks[cut]
    is_whole = np.isin(blocks, kept).sum() == len(kept)
    return bool(is_whole) and np.array_equal(kept - kept[0], limit._blocks(len(kept), period_hours))


def in_periods(limit: Limit, cut: slice, periods: int, period_hours: float) -> Limit:
    """The limit over some of the periods. They must be whole blocks, or its bounds would mean more."""
    if not has_whole_blocks(limit, cut, periods, period_hours):
        raise InputError(
            f"limit {limit.name} holds over blocks of periods that this window cuts in two; choose whole "
            "blocks, or state the limit for the window"
        )
    kept = limit._blocks(periods, period_hours)[cut]
    return limit._each_series(lambda x: x if x.shape[1] == 1 else x[:, kept[0] : kept[-1] + 1])
