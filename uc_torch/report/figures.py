"""What all plots share: their style, their labels, and saving them."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from ..model.errors import InputError
from ..model.files import PathLike, atomic, check_writable
from .terminal import printable

FORMATS = ("png", "svg", "pdf")
# Names are never read as mathematics or TeX, whatever the user's own settings say.
STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "pdf.fonttype": 42,
}
LONGEST_LABEL = 44


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def new_figure(height: float) -> Figure:
    return Figure(figsize=(9, height), layout="constrained")


def label(name: str) -> str:
    """Shortened in the middle, since sweep points differ at the end."""
    name, half = printable(name).replace("\n", " "), LONGEST_LABEL // 2
    name = name if len(name) <= LONGEST_LABEL else f"{name[:half]}…{name[-half:]}"
    return f" {name}" if name.startswith("_") else name  # a legend skips those


def rendered(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format=kind, dpi=130)
    return buffer.getvalue()


def checked_format(path: PathLike) -> str:
    if (kind := Path(path).suffix.lower().lstrip(".")) not in FORMATS:
        raise InputError(f"cannot draw {path}; end its name in .png, .svg or .pdf")
    check_writable(path)
    return kind


def save(figure: Figure, path: PathLike) -> None:
    content = rendered(figure, checked_format(path))
    with atomic(path) as partial:
        partial.write_bytes(content)
