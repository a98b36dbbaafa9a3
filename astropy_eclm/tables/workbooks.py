"""The table in an .xlsx workbook, as the text that a CSV file would have."""

import csv
import datetime as dt
import io
import warnings
from typing import Any

from ..errors import missing_extra
from .faults import Faults


def _text(value: Any) -> str:
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        value = value.date()
    elif isinstance(value, dt.timedelta) and value.days == 0:
        value = (dt.datetime.min + value).time()
    elif isinstance(value, int | float) and abs(value) >= 1e15:
        # A spreadsheet keeps 15 digits, so a star's identifier must not look whole.
        return f"{value:.14e}"
    return "" if value is None else " ".join(str(value).splitlines())


def workbook_as_csv(file: Any, faults: Faults) -> bytes:
    """Return the first sheet that has any cells, with a line for each of its rows."""
    try:
        import openpyxl
    except ImportError as error:
        purpose = f"{faults.file} is an .xlsx workbook, and reading that"
        raise missing_extra(purpose, "openpyxl", "xlsx") from error

    filled = {}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # which some programs state wrongly
                rows = [list(map(_text, x)) for x in sheet.iter_rows(values_only=True)]
                if any(map(any, rows)):
                    filled[sheet.title] = rows
    except Exception as error:  # openpyxl has no common class of error
        raise faults.error(None, f"the workbook cannot be read: {error}") from error
    title, rows = next(iter(filled.items()), ("", []))
    if len(filled) > 1:
        faults.note(None, f"of its {len(filled)} sheets, only {title!r} is read")
    width = max((k for row in rows for k, x in enumerate(row, 1) if x), default=0)
    text = io.StringIO()
    csv.writer(text).writerows((row + [""] * width)[:width] for row in rows)
    return text.getvalue().encode()
