"""What all plots share: their style, their labels, and saving them."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import blended_transform_factory

from ..model.errors import InputError
from ..model.files import PathLike, atomic, check_writable
from .terminal import printable, shortened

FORMATS = ("png", "svg", "pdf")
# Names are never read as mathematics or TeX, whatever the user's own settings say.
STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "axes.linewidth": 0.6,
    "hatch.linewidth": 0.4,
    "savefig.bbox": "standard",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "pdf.fonttype": 42,
}
LONGEST_LABEL = 44
LONGEST_TICK = 18
COLUMN_INCHES = 3.5  # of an IEEE journal
LEGEND_CHARACTERS = 56  # that fit across it
LEGEND_ROW_INCHES = 0.13
# Okabe and Ito's darker colours. Markers and dashes tell the lines apart without them.
COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MARKERS = "os^DvPX<>*h"
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def new_figure(height: float) -> Figure:
    return Figure(figsize=(COLUMN_INCHES, height), dpi=150, layout="constrained")


def line_style(index: int) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": DASHES[index % len(DASHES)],
        "marker": MARKERS[index % len(MARKERS)],
        "markersize": 3.5,
        "markerfacecolor": "white",
        "markeredgewidth": 0.8,
        "linewidth": 1.0,
    }


def _legend_columns(names: list[str]) -> int:
    """The most that fit. A legend fills one column after another, and each entry's key takes some room."""
    for columns in range(min(len(names), 5), 1, -1):
        widths = (max(map(len, part)) + 7 for part in np.array_split(np.array(names, object), columns))
        if sum(widths) <= LEGEND_CHARACTERS:
            return columns
    return 1


def legend_above(axes: Axes, handles: Any = None) -> None:
    """Centred on the figure, so that it has the whole width."""
    handles = handles or axes.get_legend_handles_labels()[0]
    if not handles:
        return
    axes.legend(
        handles=handles,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        bbox_transform=blended_transform_factory(axes.figure.transFigure, axes.transAxes),
        ncols=_legend_columns([handle.get_label() for handle in handles]),
        frameon=False,
        borderaxespad=0.2,
        borderpad=0.1,
        columnspacing=1.0,
        handlelength=2.2,
        handletextpad=0.5,
        labelspacing=0.3,
    )


def make_room_for_legends(figure: Figure) -> None:
    """The figure grows, so that its axes keep their height."""
    for axes in figure.axes:
        if (legend := axes.get_legend()) is not None:
            names = [text.get_text() for text in legend.get_texts()]
            rows = -(-len(names) // _legend_columns(names))
            figure.set_figheight(figure.get_figheight() + LEGEND_ROW_INCHES * rows)


def label(name: str, longest: int = LONGEST_LABEL) -> str:
    name = shortened(printable(name).replace("\n", " "), longest)
    return f" {name}" if name.startswith("_") else name  # a legend skips those


def rendered(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format=kind, dpi=300)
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
