"""The hot steps. Each has a torch definition, one C++ source, and a schema of its arguments."""

from .forking import make_forks_safe

make_forks_safe()
