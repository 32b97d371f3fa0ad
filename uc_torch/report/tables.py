"""A data frame as a table to read: plain headings, formatted cells, and the best in bold."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from ..io.cells import csv_text
from .terminal import printable

HEADINGS = {
    "n_possible": "Possible",
    "n": "n",
    "std": "SD",
    "ci_low": "95% from",
    "ci_high": "95% to",
    "n_gap": "With a gap",
    "gap": "Median gap",
    "seconds": "Time (s)",
    "n_first": "n, first",
    "n_second": "n, second",
    "first_wins": "A12",
    "cost_change": "Median cost",
    "p": "p",
    "p_holm": "Corrected p",
    "MWh": "Energy (MWh)",
    "overflow": "Overflow (MWh)",
    "value_of_a_mw": "One more MW saves",
    "outages": "After the loss of",
}
FORMATS = {
    "feasible": "{:.1%}",
    "gap": "{:.4%}",
    "first_wins": "{:.3f}",
    "cost_change": "{:+z.3%}",
    "evaluations": "{:,.0f}",
    **dict.fromkeys(("p", "p_holm", "friedman_p", "seconds"), "{:.3g}"),
}
LOWEST_WINS = ("best", "mean", "median", "worst", "mean_rank")


class ReportTable(NamedTuple):
    name: str  # of its files
    title: str
    frame: pd.DataFrame
    printed: Sequence[str] = ()  # the columns that go into LaTeX; with none, there is no such file
    group: str | None = None  # the column whose rows belong together, and compete for bold
    footnote: str = ""

    def cells(self, rows: int, formats: dict[str, str] = FORMATS) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The text of the first rows, and which cells are bold. All that show the best value are."""
        frame = self.frame.reset_index(drop=True)
        text = pd.DataFrame(cells(frame[:rows], formats), columns=frame.columns, dtype=object)
        bold = pd.DataFrame(False, text.index, text.columns)
        if "method" not in frame:
            return text, bold
        group = frame[self.group] if self.group else pd.Series(0, frame.index)
        for key in group[:rows].unique():
            rivals = frame[group == key]
            if len(rivals) < 2:
                continue
            if "feasible" in frame:  # or a method could win by failing in its bad runs
                rivals = rivals[rivals.feasible >= rivals.feasible.max() - 1e-9]
            shown = rivals.index[rivals.index < rows]
            for column in (name for name in LOWEST_WINS if name in frame and rivals[name].notna().any()):
                bold.loc[shown, column] = text.loc[shown, column] == _cell(
                    column, rivals[column].min(), formats
                )
        return text, bold


def heading(column: str) -> str:
    return HEADINGS.get(column, column.replace("_", " ").capitalize())


def _cell(column: str, value: Any, formats: dict[str, str]) -> str:
    if isinstance(value, str):
        return printable(value)
    if pd.isna(value):
        return "-"
    return formats.get(column, "{:,}" if isinstance(value, int) else "{:,.2f}").format(value)


def cells(frame: pd.DataFrame, formats: dict[str, str] = FORMATS) -> list[list[str]]:
    return [
        [_cell(column, value, formats) for column, value in zip(frame.columns, row, strict=True)]
        for row in frame.itertuples(index=False)
    ]


def is_text(frame: pd.DataFrame) -> list[bool]:
    return [not pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]


def as_csv(frame: pd.DataFrame) -> str:
    return csv_text([list(frame.columns), *frame.itertuples(index=False)])
