"""The guided swarm: the default method."""

from .method import Guided

__all__ = ["Guided"]
