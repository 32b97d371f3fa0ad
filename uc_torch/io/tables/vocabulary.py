"""Which field a name stands for, by the words in `vocabulary.toml`."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

LONGEST = 200  # characters of a heading that are read


class Field(NamedTuple):
    usual: str
    measure: str
    names: frozenset[str]
    needs: list[frozenset[str]]
    may: frozenset[str]
    unless: frozenset[str]
    only_with: frozenset[str]


def squeezed(text: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text[:LONGEST]).casefold())


def words_in(text: str) -> list[str]:
    """In lower case. A capital after a small letter begins a new one."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text[:LONGEST]))
    return re.findall(r"[^\W\d_]+", spaced.casefold())


@cache
def section(name: str) -> dict[str, Any]:
    return _vocabulary()[name]


@cache
def _vocabulary() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))


@cache
def words(kind: str) -> frozenset[str]:
    return frozenset(section("words")[kind].split())


def mentions(text: str, kind: str) -> bool:
    return not words(kind).isdisjoint(words_in(text))


def technology_of(text: str) -> str | None:
    """It is "storage" or "weather" for what is no firm plant."""
    spaced = re.sub(r"[\W_]+", " ", text[:LONGEST].lower())
    return next((kind for kind, form in section("technologies").items() if re.search(form, spaced)), None)


@cache
def fields_of(table: str) -> dict[str, Field]:
    def field(name: str, entry: dict[str, Any]) -> Field:
        names, may, unless, only_with = (
            frozenset(entry.get(key, "").split()) for key in ("names", "may", "unless", "only_with")
        )
        names |= {squeezed(entry["usual"])} if "usual" in entry else set()
        needs = [frozenset(parts.split()) for parts in entry.get("needs", [])]
        return Field(entry.get("usual", name), entry.get("measure", ""), names, needs, may, unless, only_with)

    return {name: field(name, entry) for name, entry in section(table).items()}


@cache
def _part_of() -> dict[str, str]:
    return {word: part for part, spellings in section("parts").items() for word in spellings.split()}


@lru_cache(4096)
def _cut(name: str) -> tuple[str, ...] | None:
    """Into the fewest known words."""
    if not name:
        return ()
    known = (name[:end] for end in range(min(len(name), 15), 0, -1) if name[:end] in _part_of())
    ways = [(word, *rest) for word in known if (rest := _cut(name[len(word) :])) is not None]
    return min(ways, key=len, default=None)


def fields_named(name: str, table: str) -> Iterator[str]:
    """For a squeezed name."""
    return (field for field, entry in fields_of(table).items() if name in entry.names)


def fields_guessed(name: str, table: str) -> Iterator[str]:
    cut = _cut(name) if len(name) <= 60 else None
    if not cut or max(map(len, cut)) < 3 or name == "active":  # these alone could be anything
        return
    parts = {_part_of()[word] for word in cut}
    for field, entry in fields_of(table).items():
        if any(needed <= parts <= needed | entry.may for needed in entry.needs):
            yield field
