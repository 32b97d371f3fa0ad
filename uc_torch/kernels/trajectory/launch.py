"""The switching rules as a kernel's arguments, with the unit before the period."""

from torch import Tensor

from .definition import Rules


def rules_schema(real: str) -> dict[str, str]:
    """`E` is T + 1."""
    return {
        "first_switch": f"{real} S? N E",
        "warm_start": f"{real} S? N W",
        "cold_start": f"{real} S? N",
        "stop_cost": f"{real} S? N",
        "barred": "uint8 S? N T",
        "min_up": "int64 N",
        "min_down": "int64 N",
        "cold_rest": "int64 N",
        "initially_on": "bool N",
    }


def by_unit(values: Tensor) -> Tensor:
    """[...,T,N] as [...,N,T]."""
    return values.mT.contiguous()


def rules_arguments(rules: Rules) -> dict[str, Tensor]:
    return {
        "first_switch": by_unit(rules.first_switch),
        "warm_start": by_unit(rules.warm_start),
        "cold_start": rules.cold_start[:, 0],
        "stop_cost": rules.stop[:, 0],
        "barred": by_unit(rules.barred),
        "min_up": rules.min_up,
        "min_down": rules.min_down,
        "cold_rest": rules.cold_rest,
        "initially_on": rules.initially_on,
    }
