"""The rules that a problem may use, by name, and the way to add one that couples units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

from .errors import InputError

# A method that does not say what it supports is given problems with these rules, and no others.
BASIC_RULES = (
    "ramp limits",
    "must-run units",
    "start-up costs that fall with time off",
    "renewables",
    "load shedding",
)
OWN_ROWS = "coupling rows"  # stands for every `Rule`
ALL_RULES = (
    *BASIC_RULES,
    "availability",
    "fixed status",
    "changing Pmin",
    "changing costs",
    "priced resources",
    "negative demand",
    "units barred from reserve",
    "priced reserve",
    "storage",
    "network",
    "limits",
    OWN_ROWS,
)
NON_CONVEX = "non-convex costs"  # only for a method that gives its own outputs


@dataclass(frozen=True)
class Row:
    """In every period: Σ output[unit] · P + Σ reserve[unit] · R ≥ `at_least`, a number, [T] or [S,T].

    `output` and `reserve` map unit names to coefficients; those on reserve may not be negative.
    Falling short costs `price` per MW and period, or by default is forbidden.
    """

    output: Mapping[str, float]
    at_least: Any
    _: KW_ONLY
    reserve: Mapping[str, float] = field(default_factory=dict)
    price: float = math.inf


class Rule:
    """A rule that couples units. Subclass it, and pass objects to `Problem(..., constraints=[...])`."""

    name: ClassVar[str] = "rule"
    price: float = math.inf  # of each MW that `shortfall` reports; its rows must carry the same

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__

    def rows(self, problem: Any) -> Sequence[Row]:
        """The rule as the solvers read it, for a `Problem`."""
        raise InputError(f"rule {self.name} has no rows(problem); define rows and shortfall")

    def shortfall(
        self, problem: Any, period: int, output: Mapping[str, float], reserve: Mapping[str, float]
    ) -> float:
        """The independent check: the MW by which one scenario's period, from 0, misses the rule."""
        raise InputError(f"rule {self.name} has no shortfall(...); define rows and shortfall")
