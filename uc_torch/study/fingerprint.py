"""A fingerprint of a method's code, so that one study never mixes the rows of two algorithms.

Ours are known by their version. A user's is known by its compiled code, with the functions, classes
and constants that it names. Comments, layout and the rest of its file play no part.
"""

import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from ..methods.base import Method

PACKAGE = __name__.partition(".")[0]
LIBRARY_FOLDERS = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]
PLAIN = (str, bytes, int, float, complex, range, type(None), type(...))
# Containers that were empty when first seen, by id: logs and caches, which fill as the method runs.
_scratch: dict[int, Any] = {}


def fingerprint(kind: type[Method]) -> str:
    ours: Any = next(base for base in kind.__mro__ if _package(base) == PACKAGE)
    version = f"{ours.name} {ours._version}"
    if ours is kind:
        return version
    packages = {_package(base) for base in kind.__mro__} - {PACKAGE, "builtins"}
    words = "\n".join(_Walk(packages).words(kind))
    return f"{version}, code {hashlib.sha256(words.encode(errors='replace')).hexdigest()[:16]}"


def _package(thing: Any) -> str:
    module = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", None)
    return str(module).partition(".")[0]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of the functions and comprehensions inside it too."""
    for instruction in dis.get_instructions(code):
        yield instruction
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)


class _Walk:
    def __init__(self, packages: set[str]) -> None:
        self.packages = packages
        self.seen: dict[Any, Any] = {}

    def is_users(self, thing: Any) -> bool:
        """Whether it lies in the method's own package, or in any that is not an installed library."""
        package = _package(thing)
        file = getattr(sys.modules.get(package), "__file__", None)
        local = file is not None and not any(map(Path(file).is_relative_to, LIBRARY_FOLDERS))
        return package != PACKAGE and (package in self.packages or local)

    def words(self, thing: Any, names: tuple[str, ...] = ()) -> Iterator[str]:
        """`names` are the attributes that the code may read, where `thing` is a module."""
        if isinstance(thing, PLAIN):
            yield repr(thing)
            return
        key = (id(thing), names if isinstance(thing, ModuleType) else ())
        if key in self.seen and not isinstance(thing, tuple | frozenset):
            return
        self.seen[key] = thing
        if isinstance(thing, list | dict | set) and (not thing or id(thing) in _scratch):
            _scratch[id(thing)] = thing
        elif hasattr(thing, "tolist") and hasattr(thing, "dtype") and not isinstance(thing, type):
            yield repr(thing.tolist())
        elif isinstance(thing, set | frozenset):
            yield from sorted(word for item in thing for word in self.words(item))
        else:
            for part in self.parts(thing, names):
                yield from self.words(part, names)

    def parts(self, thing: Any, names: tuple[str, ...]) -> Iterator[Any]:
        if isinstance(thing, tuple | list):
            yield from thing
        elif isinstance(thing, Mapping):
            yield from thing.items()
        elif isinstance(thing, property):
            yield thing.fget
        elif isinstance(thing, partial):
            yield from (thing.func, thing.args, tuple(thing.keywords.items()))
        elif isinstance(thing, ModuleType):
            yield thing.__name__
            if self.is_users(thing):
                yield from (vars(thing)[name] for name in names if name in vars(thing))
        elif hasattr(thing, "__wrapped__"):  # static and class methods, caches and other decorators
            yield thing.__wrapped__
        elif not self.is_users(thing):
            yield getattr(thing, "__qualname__", type(thing).__qualname__)
        elif isinstance(thing, FunctionType):
            yield from self.function(thing)
        elif isinstance(thing, type):
            yield thing.__bases__
            for name, member in sorted(vars(thing).items()):
                if not name.startswith("__") or _is_written(member):
                    yield name, member
        else:
            yield type(thing)
            yield tuple(getattr(thing, "__dict__", {}).items())

    def function(self, function: FunctionType) -> Iterator[str]:
        steps = [step for step in _instructions(function.__code__) if step.opname != "NOP"]
        names = tuple(step.argval for step in steps if isinstance(step.argval, str))
        counters = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
        for step in steps:
            yield step.opname
            yield from self.words(step.argval)
            if step.opname == "LOAD_GLOBAL" and step.argval not in counters:
                yield from self.words(function.__globals__.get(step.argval), names)
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            if name not in counters:
                yield from self.words(cell.cell_contents, names)
        yield from self.words((function.__defaults__, tuple((function.__kwdefaults__ or {}).items())))


def _is_written(member: Any) -> bool:
    """Whether a special method is the user's own, and not one that `dataclass` made."""
    made = ("__init__", "__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__", "__replace__")
    if not isinstance(member, FunctionType) or hasattr(member, "__wrapped__"):
        return False
    return member.__name__ not in made or member.__code__.co_filename != "<string>"
