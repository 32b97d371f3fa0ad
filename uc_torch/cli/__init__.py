"""The `uc-torch` command. Commands import the library when they run, so that `--help` is quick."""

import io
import sys
import warnings
from typing import Any

import click

from .. import __version__
from .cases import cases
from .check import check
from .solve import solve

INTERRUPTED = 130


@click.group(commands=[solve, check, cases], context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="uc-torch")
def commands() -> None:
    """Unit commitment, solved many times at once.

    Exit status 0: done and feasible. 1: a schedule breaks a rule. 2: bad input, or an impossible problem.
    """


def main() -> None:
    from ..model.errors import UCError, UCWarning
    from .common import say

    def show_warning(message: Any, *_: Any, **__: Any) -> None:
        say(f"warning: {message}", error=True)

    warnings.showwarning = show_warning
    warnings.simplefilter("default", UCWarning)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        sys.exit(commands.main(prog_name="uc-torch", standalone_mode=False))
    except click.ClickException as error:
        error.show()
    except click.Abort:
        say("interrupted", error=True)
        sys.exit(INTERRUPTED)
    except UCError as error:
        say(f"error: {error}", error=True)
    except MemoryError:
        say("error: out of memory; use fewer runs or particles, or a smaller problem", error=True)
    sys.exit(2)
