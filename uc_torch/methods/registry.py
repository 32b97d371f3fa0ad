"""Methods by name."""

from collections.abc import Mapping
from dataclasses import fields
from importlib import import_module
from typing import Any

from ..model.errors import InputError, located, suggestion
from .base import Method

BUILT_IN = {
    "guided": "uc_torch.methods.guided.method:Guided",
    "milp": "uc_torch.methods.milp:MILP",
    "hpso": "uc_torch.methods.hpso:HPSO",
    "hpso-hourly": "uc_torch.methods.hpso:HPSOHourly",
    "priority-list": "uc_torch.methods.baselines.priority_list:PriorityList",
    "lagrangian": "uc_torch.methods.baselines.lagrangian:Lagrangian",
    "bpso": "uc_torch.methods.baselines.bpso:BPSO",
    "ga": "uc_torch.methods.baselines.ga:GA",
    "de": "uc_torch.methods.baselines.de:DE",
}


def method_named(
    name: str | type[Method], settings: Mapping[str, Any] | None = None, also_known: tuple[str, ...] = ()
) -> Method:
    """A built-in name, or an import path such as `my_module:MyMethod`, with some settings changed."""
    kind = method_class(name)
    name = name if isinstance(name, str) else kind.name
    settings = settings or {}
    known = [field.name for field in fields(kind) if field.init]
    for key in settings:
        if key not in known:
            raise InputError(
                f"method {name} has no setting '{key}'; {suggestion(key, [*known, *also_known])}"
            )
    with located(f"method {name}"):
        try:
            return kind(**settings)
        except TypeError as error:
            raise InputError(f"{error}; check its settings") from None


def path_of(kind: type[Method]) -> str:
    """The name that `method_named` takes for a class."""
    path = f"{kind.__module__}:{kind.__qualname__}"
    return next((name for name, known in BUILT_IN.items() if known == path), path)


def method_class(name: str | type[Method]) -> type[Method]:
    if isinstance(name, type):
        return name
    path = BUILT_IN.get(name, name)
    module, _, attribute = path.rpartition(":" if ":" in path else ".")
    if not module or module.startswith("."):
        raise InputError(f"unknown method '{name}'; {suggestion(name, BUILT_IN)}")
    try:
        kind = getattr(import_module(module), attribute)
    except (ImportError, AttributeError, SyntaxError) as error:
        raise InputError(f"cannot import method '{name}' ({error}); check the name and PYTHONPATH") from None
    if not (isinstance(kind, type) and issubclass(kind, Method)):
        raise InputError(f"'{name}' is not a subclass of uc_torch.Method; name the class itself")
    return kind
