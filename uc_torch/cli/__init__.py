"""The `uc-torch` command. Commands import the library when they run, so that `--help` is quick."""

import io
import logging
import sys
import traceback
import warnings
from typing import Any

import click

from ..version import __version__
from .cases import cases
from .check import check
from .convert import convert
from .doctor import doctor
from .mapping import mapping
from .report import report
from .solve import solve
from .study import study
from .template import template

CRASHED = 3
INTERRUPTED = 130


@click.group(
    commands=[solve, check, convert, template, mapping, study, report, cases, doctor],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="uc-torch")
def commands() -> None:
    """Unit commitment, solved many times at once.

    Exit status 0: done and feasible. 1: a schedule breaks a rule. 2: bad input, a fault in a method of
    your own, or an impossible problem. 3: a fault in uc-torch.
    """


def main() -> None:
    from ..model.errors import UCError, UCWarning
    from .common import say, users_fault

    def show_warning(message: Any, *_: Any, **__: Any) -> None:
        say(f"warning: {message}", error=True)

    class Notes(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            say(f"note: {record.getMessage()}", error=True)

    logging.getLogger("uc_torch").addHandler(Notes())
    logging.getLogger("uc_torch").propagate = False
    warnings.showwarning = show_warning
    warnings.simplefilter("default", UCWarning)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = commands.main(prog_name="uc-torch", standalone_mode=False)
    except click.ClickException as error:
        error.show()
    except click.Abort:
        say("interrupted", error=True)
        sys.exit(INTERRUPTED)
    except UCError as error:
        say(f"error: {error}", error=True)
    except MemoryError:
        say("error: out of memory; use fewer runs or particles, or a smaller problem", error=True)
    except (Exception, SystemExit) as error:  # left to Python, these would exit 1, which means infeasible
        if (fault := users_fault(error)) is not None:
            say(f"error: {fault}", error=True)
        elif isinstance(error, SystemExit):
            raise
        else:
            traceback.print_exc()
            sys.exit(CRASHED)
    else:
        sys.exit(status)
    sys.exit(2)
