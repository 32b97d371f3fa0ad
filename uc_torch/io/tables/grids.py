"""Sheets from CSV text, Excel workbooks and pandas objects."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

from ...model.errors import InputError
from ...model.tolerances import MAX_CELLS, MAX_FILE_BYTES, MAX_UNITS
from ..findings import Findings
from ..source import decode, too_large
from .sheet import Cell, Sheet

SNIFFED_LINES = 200


def is_pandas(source: Any) -> bool:
    return any(
        kind.__module__.split(".")[0] == "pandas" and kind.__name__ in ("DataFrame", "Series")
        for kind in type(source).__mro__
    )


def sheets_in(
    content: bytes, findings: Findings, decimal: str | None = None, encoding: str | None = None
) -> list[Sheet]:
    if content.startswith(b"PK\x03\x04"):
        sheets = _workbook(content, decimal)
    elif content.startswith((b"\xd0\xcf\x11\xe0", b"\x89HDF", b"CDF\x01", b"CDF\x02", b"%PDF", b"PAR1")):
        raise InputError("this binary format is no table that is read; save it as .xlsx or CSV")
    else:
        sheets = [_delimited(decode(content, findings.notes, encoding), decimal)]
    if not (sheets := [sheet for sheet in sheets if sheet.lines]):
        raise InputError("it holds no cells; check the path")
    return sheets


def frame_sheet(frame: Any, decimal: str | None = None) -> Sheet:
    frame = frame.to_frame(frame.name or "demand") if frame.ndim == 1 else frame
    if frame.index.name is not None or frame.index.dtype.kind not in "iu":
        frame = frame.rename_axis(index=[name or "index" for name in frame.index.names]).reset_index(
            allow_duplicates=True
        )
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    numbered = list(frame.columns) == list(range(frame.shape[1]))  # pandas' stand-in for no header
    return Sheet.of(
        "", _bounded([*([] if numbered else [list(map(str, frame.columns))]), *rows]), decimal=decimal
    )


def _bounded(rows: Iterable[Sequence[Any]]) -> list[Sequence[Any]]:
    kept: list[Sequence[Any]] = []
    widest = used = 0
    for row in rows:
        end = len(row)
        while end and row[end - 1] in (None, ""):
            end -= 1
        kept.append(tuple(row[:end]))  # unlike a list, it costs the garbage collector nothing
        widest, used = max(widest, end), used + (end > 0)
        if widest * used > MAX_CELLS or used > 2 * MAX_UNITS or len(kept) > 2**20:
            raise InputError(
                f"the table is past the limit of {MAX_CELLS:,} cells or {2 * MAX_UNITS:,} rows; split it"
            )
    return kept


def _delimited(text: str, decimal: str | None) -> Sheet:
    if "\0" in text:
        raise InputError("it is neither JSON, CSV nor an .xlsx workbook; check the path")
    if declared := re.match(r'"?sep=(.)"?[^\n]*', text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _delimiter([line for line in islice(io.StringIO(text), SNIFFED_LINES) if line.strip()])
    if text.count(delimiter) > 2 * MAX_CELLS and delimiter != " ":
        raise InputError(f"the table is past the limit of {MAX_CELLS:,} cells; split it")
    lines = (line.strip() if delimiter == " " else line for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return Sheet.of("", _bounded(reader), delimiter, decimal)
    except (csv.Error, TypeError) as error:
        raise InputError(
            f"line {reader.line_num} is not valid CSV ({error}); look for a stray quotation mark"
        ) from None


def _delimiter(lines: list[str]) -> str:
    """Of those that most lines hold, the one that splits them most evenly. A comma may be a decimal mark."""
    bare = [re.sub(r'"[^"]*"', _stand_in, line.strip(" \n")) for line in lines]
    data = [line for line in bare if re.search("[0-9]", line)] or bare
    usual = [mark for mark in "\t;|," if 2 * sum(mark in line for line in data) >= max(len(data), 1)]
    if usual[1:] and not any(
        "," in re.sub(r"(?<![\w,.])[0-9.]+,[0-9]+(?![0-9,])", "", line) for line in data
    ):
        usual = [mark for mark in usual if mark != ","]  # all commas are decimal marks
    if usual and (usual != [","] or not _is_one_column(bare)):
        top = next(index for index, line in enumerate(bare) if usual[0] in line)
        rivals = [mark for mark in usual if any(mark in line for line in bare[: top + 1])]
        return max(rivals, key=lambda mark: _evenness(bare, mark))
    cells = [Cell(line, 0, 0) for line in data]
    spaced = sum(
        " " in cell.value and not cell.is_number and not re.search("[0-9]:[0-9]{2}$", cell.value)
        for cell in cells
    )
    return " " if spaced > 0.7 * len(data) else "\t"


def _evenness(lines: list[str], mark: str) -> tuple[int, int]:
    """How many lines hold the mark equally often, and how often."""
    counts = Counter(line.count(mark) for line in lines if mark in line)
    return max((alike, count) for count, alike in counts.items())


def _stand_in(quoted: re.Match[str]) -> str:
    return "x1" if re.search("[0-9]", quoted[0]) else "x"


def _is_one_column(lines: list[str]) -> bool:
    """Whether the commas lie inside numbers: a heading without one, over "700,5" or "1,000"."""
    numeric = [Cell(line, 0, 0).is_number for line in lines]
    if True not in numeric or not all(numeric[(first := numeric.index(True)) :]):
        return False
    leading = [line.split(",")[0] for line in lines[first:]]
    counts_hours = len(leading) > 1 and any(
        leading == [str(n) for n in range(start, start + len(leading))] for start in (0, 1)
    )
    ragged = any("," not in line for line in lines[first:])
    return not counts_hours and ("," not in lines[first - 1] if first else ragged)


def _workbook(content: bytes, decimal: str | None) -> list[Sheet]:
    import openpyxl

    def grids(values: bool) -> dict[str, list[Sequence[Any]]]:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # files often state them wrongly
        return {sheet.title: _bounded(sheet.iter_rows(values_only=True)) for sheet in book.worksheets}

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise too_large("its unpacked content")
            has_formulas = any(
                re.search(rb"<(\w+:)?f[ >]", archive.read(name))
                for name in archive.namelist()
                if "worksheets/" in name
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            values, formulas = grids(True), grids(False) if has_formulas else {}
    except InputError:
        raise
    except Exception as error:  # openpyxl lets out whatever its parsers raise
        raise InputError(
            f"it is not a readable .xlsx workbook ({type(error).__name__}); save it again as .xlsx or CSV"
        ) from None
    for title, rows in formulas.items():
        # A formula that was never computed has no value. Keep its text, so that it cannot pass for a blank.
        values[title] = [
            [known[c] if c < len(known) and known[c] is not None else cell for c, cell in enumerate(row)]
            for row, known in zip(rows, values[title], strict=True)
        ]
    return [Sheet.of(title, rows, decimal=decimal) for title, rows in values.items()]
