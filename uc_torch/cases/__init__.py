"""Bundled problems, and a generator of fleets of any size."""

import re

from ..model.problem import Problem
from .kazarlis import kazarlis, ting2003
from .synthetic import generate

__all__ = ["DESCRIPTIONS", "bundled", "generate"]

DESCRIPTIONS = {
    "ting2003": "the ten units of Ting, Rao, Loo and Ngu (2003), as printed; surplus is allowed",
    **{f"kazarlis{n}": f"the Kazarlis system with {n} units" for n in (10, 20, 40, 60, 80, 100)},
    "kazarlis<N>": "the same for any multiple of ten, such as kazarlis500",
    "synthetic<N>": "N unlike units from seed 0, such as synthetic250",
    "synthetic<N>-<SEED>": "the same from another seed, such as synthetic250-7",
}


def bundled(name: str) -> Problem | None:
    """The bundled problem of that name, if there is one."""
    if name == "ting2003":
        return ting2003()
    if match := re.fullmatch(r"kazarlis([0-9]{1,12})", name):
        return kazarlis(int(match[1]))
    if match := re.fullmatch(r"synthetic([0-9]{1,12})(?:-([0-9]{1,12}))?", name):
        return generate(int(match[1]), seed=int(match[2] or 0))
    return None
