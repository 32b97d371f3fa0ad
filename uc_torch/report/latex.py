"""A table for a paper: booktabs rules, no wider than the line, and no taller than a page."""

import re
import textwrap
from collections.abc import Iterator

from .latex_text import escaped, spelt_out
from .tables import FORMATS, ReportTable, heading, is_text
from .terminal import shortened

MOST_ROWS = 400
LINES_A_PAGE = 40
WIDEST_NAME = 18  # characters in a line of a cell
LONGEST_NAME = 120
WHOLE_FROM = 1e5  # costs from which cents are left out
COSTS = ("best", "mean", "median", "worst", "std")
SHORT_HEADINGS = {
    "evaluations": "Evals.",
    "gap": r"\shortstack[r]{Median\\ gap}",
    "first_wins": "$A_{12}$",
    "p": "$p$",
    "p_holm": "Holm's $p$",
    "n": "$n$",
}
SHORT_FORMATS = {"gap": "{:.3%}", "p": "{:.2g}", "p_holm": "{:.2g}", "seconds": "{:.3g}"}
OPENING = [
    r"% Needs booktabs. A table that is too wide is scaled with graphicx, or else set in smaller type.",
    r"\begingroup\footnotesize\setlength{\tabcolsep}{3pt}%",
    r"\providecommand{\resizebox}[3]{\sbox0{#3}\ifdim\wd0>\linewidth\sbox0{\scriptsize#3}\fi",
    r"  \ifdim\wd0>\linewidth\sbox0{\tiny#3}\fi\usebox0}%",
    r"\noindent\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
]


def pages(table: ReportTable) -> list[str]:
    """The contents of its files."""
    columns = list(table.printed)
    kinds = "".join("l" if left else "r" for left in is_text(table.frame[columns]))
    header = " & ".join(SHORT_HEADINGS.get(column) or escaped(heading(column)) for column in columns)
    top = [*OPENING, rf"\begin{{tabular}}{{@{{}}{kinds}@{{}}}}", r"\toprule", rf"{header} \\"]
    bodies = list(_bodies(table))
    notes = textwrap.wrap(table.footnote, 10 * len(columns) + 10)
    if (more := len(table.frame) - MOST_ROWS) > 0:
        notes.append(f"{more:,} more rows are in the CSV file.")
    bodies[-1] += [r"\midrule"] * bool(notes) + [_across(escaped(note), len(columns)) for note in notes]
    return ["\n".join([*top, *body, r"\bottomrule", r"\end{tabular}}\endgroup", ""]) for body in bodies]


def _bodies(table: ReportTable) -> Iterator[list[str]]:
    """Each page's rows. A group has its name above it, again on each page."""
    frame = table.frame
    formats = FORMATS | SHORT_FORMATS
    if "best" in frame and frame.best.abs().min() >= WHOLE_FROM:
        formats |= dict.fromkeys(COSTS, "{:,.0f}")
    text, bold = table.cells(MOST_ROWS, formats)
    is_name = dict(zip(frame.columns, is_text(frame), strict=True))
    body: list[str] = []
    height = 0
    group = None
    for row in text.index:
        cells = [_lines(text.at[row, name], is_name[name]) for name in table.printed]
        if height + max(map(len, cells)) + 1 > LINES_A_PAGE:
            yield body
            body = []
            height = 0
        if not body or (table.group and text.at[row, table.group] != group):
            body.append(r"\midrule")
            if table.group:
                group = text.at[row, table.group]
                title = shortened(group, 60) if is_name[table.group] else f"{heading(table.group)} {group}"
                body.append(_across(rf"\emph{{{escaped(title)}}}", len(table.printed)))
                height += 1
        shown = (_cell(lines, bold.at[row, name]) for lines, name in zip(cells, table.printed, strict=True))
        body.append(" & ".join(shown) + r" \\")
        height += max(map(len, cells))
    yield body


def _across(text: str, columns: int) -> str:
    return rf"\multicolumn{{{columns}}}{{@{{}}l}}{{{text}}} \\"


def _lines(text: str, is_name: bool) -> list[str]:
    if is_name:
        text = shortened(spelt_out(text), LONGEST_NAME)
        text = text.replace("(", " (", 1).replace("  (", " (") if len(text) > WIDEST_NAME else text
        return [escaped(line) for line in textwrap.wrap(text, WIDEST_NAME)] or [""]
    if text == "-":
        return ["--"]
    if power := re.fullmatch(r"([0-9.]+)e([-+][0-9]+)", text):
        return [rf"${power[1]}\times10^{{{int(power[2])}}}$"]
    return [escaped(text.replace("-", "−"))]


def _cell(lines: list[str], is_bold: bool) -> str:
    text = lines[0]
    if len(lines) > 1:
        text = r"\begin{tabular}[t]{@{}l@{}}" + r"\\".join(lines) + r"\end{tabular}"
    return rf"\textbf{{{text}}}" if is_bold else text
