"""Writing CSV files and workbooks: schedules, and the template."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...cases.kazarlis import DEMAND, DESIGNS
from ...model.errors import InputError
from ...model.files import PathLike, atomic, check_writable, write_text
from ..cells import csv_text
from .limits import HEADINGS

Rows = Sequence[Sequence[Any]]
EXCEL_COLUMNS = 16_384
TEMPLATE_HEADER = (
    *(
        "Name",
        "Pmax (MW)",
        "Pmin (MW)",
        "Constant cost ($/h)",
        "Linear cost ($/MWh)",
        "Quadratic cost ($/MW2h)",
    ),
    *(
        "Min up (h)",
        "Min down (h)",
        "Hot start cost ($)",
        "Cold start cost ($)",
        "Cold start hours",
        "Initial status (h)",
    ),
    *(
        "Initial power (MW)",
        "Ramp up (MW/h)",
        "Ramp down (MW/h)",
        "Start-up limit (MW)",
        "Shut-down limit (MW)",
    ),
    *("Shut-down cost ($)", "Must run"),
)
LIMIT_HINTS = (
    "# A row for each term of a limit. The Term is output, on, starts or flow, and the Name says of what.",
    "# Per is period, day, horizon, or a number of periods. Give it and the bounds once for each limit.",
    "# Without a Price the limit is hard. A row with a Block or a Scenario gives the bounds for just that.",
)


def write_csv(path: PathLike, rows: Rows) -> None:
    content = csv_text(rows)
    write_text(path, content, "utf-8" if content.isascii() else "utf-8-sig")  # Excel needs the mark


def write_workbook(path: PathLike, sheets: Mapping[str, Rows]) -> None:
    import openpyxl
    from openpyxl.utils.exceptions import IllegalCharacterError

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        try:
            for row in rows:
                sheet.append(list(row))
        except IllegalCharacterError:
            raise InputError(
                f"cannot write {path}: a name holds a control character; save as .json or .csv"
            ) from None
        for cell in (cell for row in sheet.iter_rows() for cell in row if isinstance(cell.value, str)):
            cell.data_type, cell.quotePrefix = "s", cell.data_type != "s"  # never a formula or an error
        for cell in sheet[1]:
            sheet.column_dimensions[cell.column_letter].width = min(max(len(str(cell.value)) + 2, 10), 40)
        sheet.freeze_panes = "B2"
    with atomic(path) as partial:
        book.save(partial)


def write_template(path: PathLike) -> list[Path]:
    """The Kazarlis system as a workbook, or as two CSV files, to overwrite with one's own numbers."""
    path = Path(path)
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"cannot write a template to {path}; end its name in .xlsx or .csv")
    paths = [path, path.with_name(f"{path.stem}-demand.csv")] if path.suffix.lower() == ".csv" else [path]
    for target in paths:
        check_writable(target)
        if target.exists():
            raise InputError(f"{target} exists, and may hold your work; remove it or choose another name")
    units = [
        [f"G{i}", *d[:8], 2 * d.hot_start, d.cold_hours, d.status, *[None] * 7]
        for i, d in enumerate(DESIGNS, 1)
    ]
    demand = [[hour, mw, mw / 10] for hour, mw in enumerate(DEMAND.tolist(), 1)]
    sheets: dict[str, Rows] = {
        "Units": [TEMPLATE_HEADER, *units],
        "Demand": [("Hour", "Demand (MW)", "Reserve (MW)"), *demand],
    }
    if len(paths) == 1:
        write_workbook(path, {**sheets, "Limits": [HEADINGS, *([hint] for hint in LIMIT_HINTS)]})
    else:
        for target, rows in zip(paths, sheets.values(), strict=True):
            write_csv(target, rows)
    return paths
