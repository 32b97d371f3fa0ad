"""The hybrid particle swarm of Ting, Rao, Loo and Ngu (2003)."""

from .method import HPSO, HPSOHourly

__all__ = ["HPSO", "HPSOHourly"]
