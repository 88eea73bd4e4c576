"""A sheet of an xlsx workbook as CSV, so that the table reader treats it as any other table."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from typing import IO, Any, Final

from mme.errors import InvalidInputError
from mme.formats.containers.streams import GrowthLimit
from mme.formats.notes import Notes, quoted

_MAX_XML: Final = 1 << 28
#: The most rows that a sheet can have.
_MAX_ROWS: Final = 1 << 20
_MAX_CELLS: Final = 1 << 25


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Return whether a zip archive is an xlsx workbook."""
    return "xl/workbook.xml" in archive.namelist()


def sheet_as_csv(
    file: IO[bytes], archive: zipfile.ZipFile, sheet: str | None, limit: GrowthLimit, notes: Notes
) -> bytes:
    """Return the named sheet, or else the first visible one that holds a table, in UTF-8.

    `archive` is the opened `file`. Line N of the result is row N of the sheet. Raises `InvalidInputError`
    for a damaged workbook, one past the limits, or an unknown sheet.
    """
    import openpyxl

    size = sum(member.file_size for member in archive.infolist())
    limit.check(size)
    if size > _MAX_XML:
        raise notes.error(f"a workbook may unpack to at most {_MAX_XML:,} bytes; save the sheet as CSV")
    try:
        # openpyxl warns of the styles and extensions that it drops, and none of them is a value.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            rows = _chosen_rows(book.worksheets, sheet, notes)
    except (InvalidInputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook makes openpyxl raise errors of every kind.
        raise notes.error(f"the workbook is damaged ({type(error).__name__}: {error})") from None
    text = io.StringIO()
    width = max(map(len, rows), default=0)
    _check_cells(width * len(rows), notes)
    csv.writer(text).writerows(row and row + [""] * (width - len(row)) for row in rows)
    return text.getvalue().encode(errors="replace")


def _chosen_rows(sheets: list[Any], wanted: str | None, notes: Notes) -> list[list[str]]:
    titles = ", ".join(quoted(sheet.title) for sheet in sheets)
    if wanted is not None:
        for sheet in sheets:
            if sheet.title == wanted:
                return list(_rows(sheet, notes))
        raise notes.error(f"there is no sheet {quoted(wanted)} among {titles}")
    filled = []
    for sheet in sheets:
        if sheet.sheet_state == "visible" and any(rows := list(_rows(sheet, notes))):
            filled.append((sheet.title, rows))
            if sum(len(row) > 1 for row in rows) > 1:  # This is a table, and no cover with a title.
                del filled[:-1]
                break
    title, rows = max(filled, key=lambda sheet: len(sheet[1]), default=("", []))
    if rows and len(sheets) > 1:
        notes.say(f"read the first table among the sheets {titles} (--sheet names another)")
        notes.file += f", sheet {quoted(title)}"
    return rows


def _rows(sheet: Any, notes: Notes) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs declare too few rows, and the others would be lost.
    cells = 0
    rows = sheet.iter_rows(values_only=True)
    for values in islice(rows, _MAX_ROWS):
        cells += len(values)
        _check_cells(cells, notes)
        row = list(map(_cell, values))
        while row and not row[-1]:
            row.pop()
        yield row
    if next(rows, None) is not None:
        raise notes.error(f"a sheet may have at most {_MAX_ROWS:,} rows")


def _cell(value: object) -> str:
    if isinstance(
        value, datetime
    ):  # A date is stored as its midnight, and may have its time in another column.
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, float) and repr(value)[-4:-3] == ".":
        return f"{value}0"  # 1.234 could be taken for 1,234, and 1.2340 cannot.
    return "" if value is None else " ".join(str(value).splitlines())


def _check_cells(cells: int, notes: Notes) -> None:
    if cells > _MAX_CELLS:
        raise notes.error(f"a sheet may span at most {_MAX_CELLS:,} cells; save it as CSV")
