"""The sheets of an Excel workbook (.xlsx), as rows of text cells like those of a CSV file."""

import datetime
import io
import re
import zipfile
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sfsun.core.errors import SfsunError, SizeError
from sfsun.files import text
from sfsun.files.grid import Row
from sfsun.files.numbers import written
from sfsun.files.text import FilePath
from sfsun.files.worker import read_apart

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_WORKBOOK = "xl/workbook.xml"
_MAX_CELLS = 20_000_000  # a million samples of twenty detectors; empty cells between full ones count too
_MAX_ROWS = 2**20  # Excel's own limit
# Libraries that write formulas without computing them store 0 or nothing, and leave this request to Excel.
_NEVER_COMPUTED = re.compile(rb'fullCalcOnLoad="(1|true)"')


@dataclass(frozen=True)
class Sheet:
    """One sheet. A broken formula spoils only the sheet that it is on."""

    _rows: list[Row]
    _fault: str | None

    def rows(self) -> list[Row]:
        """The rows that hold anything, without empty cells at their ends. Other empty cells are "".

        A number has all its digits, and a date reads "date 2024-01-31", which no reader takes for a number.
        """
        if self._fault:
            raise SfsunError(self._fault)
        return self._rows


def is_xlsx(data: bytes) -> bool:
    return text.is_zip(data) and _WORKBOOK.encode() in data  # an archive lists its members' names uncompressed


def read_sheets(data: bytes, path: FilePath) -> dict[str, Sheet]:
    """The sheets that are not empty, by name and in the workbook's order."""
    text.require_extra("openpyxl", "excel", path)
    sheets = read_apart(_sheets, data, path, "Excel", "openpyxl")
    if not sheets:
        raise SfsunError(f"{path} is empty.")
    return sheets


def _sheets(data: bytes, path: str) -> dict[str, Sheet]:
    import openpyxl

    computed = not _NEVER_COMPUTED.search(zipfile.ZipFile(io.BytesIO(data)).read(_WORKBOOK))
    # openpyxl shows either a cell's formula or its stored value, so the workbook is opened once for each.
    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
    values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False, data_only=True)
    sheets = {}
    for sheet in formulas.worksheets:
        read = _sheet(sheet, values[sheet.title], computed, f"{path}, sheet {sheet.title!r}")
        if read._rows or read._fault:
            sheets[sheet.title] = read
    return sheets


def _sheet(formulas: "ReadOnlyWorksheet", values: "ReadOnlyWorksheet", computed: bool, where: str) -> Sheet:
    formulas.reset_dimensions()  # some programs state a wrong size, to which openpyxl would cut the rows
    values.reset_dimensions()
    stored_rows = enumerate(values.iter_rows(), 1)  # advanced only to rows with formulas, which most sheets lack
    rows: list[Row] = []
    seen = 0
    for number, formula_row in enumerate(formulas.iter_rows(), 1):
        seen += len(formula_row)
        if seen > _MAX_CELLS or number > _MAX_ROWS:
            raise SizeError(f"{where} spans more than the limit of {_MAX_CELLS:,} cells. Save the data by itself.")
        stored = formula_row
        if any(cell.data_type == "f" for cell in formula_row):
            stored = next(row for k, row in stored_rows if k == number)
        for cell, result in zip(formula_row, stored):
            if fault := _fault(cell, result, computed):
                return Sheet([], f"{where}, cell {cell.coordinate}: {fault}")
        cells = [_as_text(cell) for cell in stored]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((number, cells))
    return Sheet(rows, None)


def _fault(cell: "ReadOnlyCell", result: "ReadOnlyCell", computed: bool) -> str | None:
    if result.data_type == "e":
        return f"{result.value} is not a value. Correct the formula, or clear the cell."
    has_value = result.value is not None or result.data_type == "str"  # a formula may give the empty string
    if cell.data_type == "f" and not (computed and has_value):
        return "this formula has never been computed. Open the workbook in a spreadsheet program and save it."
    return None


def _as_text(cell: "ReadOnlyCell") -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return f"date {value}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))  # the outcome 011, as it is shown
    return written(value) if isinstance(value, float) else text.plain(str(value)).strip()
