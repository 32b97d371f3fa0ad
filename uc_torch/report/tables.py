"""A data frame as text cells, CSV and LaTeX."""

from typing import Any

import pandas as pd

from ..io.cells import csv_text
from .terminal import printable

FORMATS = {
    "feasible": "{:.1%}",
    "gap": "{:.4%}",
    "first_wins": "{:.1%}",
    "chance_on": "{:.1%}",
    "p": "{:.3g}",
    "p_holm": "{:.3g}",
    "seconds": "{:.3g}",
}
LATEX = {
    **{c: f"\\{c}" for c in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " "},
}


def _cell(column: str, value: Any) -> str:
    if isinstance(value, str):
        return printable(value)
    if pd.isna(value):
        return "-"
    return FORMATS.get(column, "{:,}" if isinstance(value, int) else "{:,.2f}").format(value)


def cells(frame: pd.DataFrame) -> list[list[str]]:
    return [
        [_cell(*pair) for pair in zip(frame.columns, row, strict=True)]
        for row in frame.itertuples(index=False)
    ]


def is_text(frame: pd.DataFrame) -> list[bool]:
    return [not pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]


def as_csv(frame: pd.DataFrame) -> str:
    return csv_text([list(frame.columns), *frame.itertuples(index=False)])


def as_latex(frame: pd.DataFrame) -> str:
    """A tabular that needs no package."""
    header, *rows = (
        " & ".join("".join(LATEX.get(c, c) for c in cell) for cell in row) + r" \\"
        for row in [list(frame.columns), *cells(frame)]
    )
    columns = "".join("l" if left else "r" for left in is_text(frame))
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\hline",
            header,
            r"\hline",
            *rows,
            r"\hline",
            r"\end{tabular}",
            "",
        ]
    )
