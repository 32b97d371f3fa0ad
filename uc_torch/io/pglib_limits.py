"""Limits in our own problem format."""

from collections.abc import Sequence
from typing import Any

from ..model.errors import located
from ..model.limit import BY_BLOCK, TERMS, Limit
from ..model.values import fields, mapping
from .pglib_network import plain


def limits_from(entries: Any) -> list[Limit]:
    """From {name: {field: value}}."""
    limits = []
    for name, entry in mapping(entries, "limits").items():
        with located(f"limit {name}"):
            given = fields(entry, "the limit", (), (*TERMS, *BY_BLOCK, "per"))
        limits.append(Limit(name, **given))
    return limits


def limits_document(limits: Sequence[Limit]) -> dict[str, Any]:
    return {limit.name: _limit_document(limit) for limit in limits}


def _limit_document(limit: Limit) -> dict[str, Any]:
    terms = {term: dict(weights) for term in TERMS if (weights := getattr(limit, term))}
    by_block = {key: plain(getattr(limit, key)) for key in limit._series()}
    return {**terms, **by_block, "per": limit.per}
