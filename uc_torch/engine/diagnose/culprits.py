"""Narrowing down a cause by halves, as in QuickXplain (Junker, 2004)."""

from collections.abc import Callable, Sequence
from typing import TypeVar

Item = TypeVar("Item")


def smallest(
    items: Sequence[Item], kept: list[Item], is_impossible: Callable[[list[Item]], bool]
) -> list[Item]:
    """Those of `items` that are needed beside `kept`, given that all of them together suffice."""
    if len(items) <= 1:
        return list(items)
    first = list(items[: len(items) // 2])
    second = list(items[len(items) // 2 :])
    for half in (first, second):
        if is_impossible(kept + half):
            return smallest(half, kept, is_impossible)
    second = smallest(second, kept + first, is_impossible)
    return smallest(first, kept + second, is_impossible) + second
