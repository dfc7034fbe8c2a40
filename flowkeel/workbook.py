"""Turns an Excel workbook into CSV text, so that whatever reads a table reads a workbook too."""

import csv
import io
import re
import warnings
import zipfile
from typing import Any, NamedTuple

from flowkeel.errors import InputError

MAX_CELLS = 5_000_000
_ZIP_START, _OLD_EXCEL_START = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Sheet(NamedTuple):
    """The first sheet that has any cell, and the names of the later ones."""

    text: str
    name: str
    others: list[str]


def is_workbook(data: bytes) -> bool:
    """Whether the bytes start as a workbook's do, of the old kind or the new."""
    return data.startswith((_ZIP_START, _OLD_EXCEL_START))


def _cell(value: Any) -> str:
    text = "" if value is None else str(value)
    # With a fourth decimal, a number's point cannot be taken for a mark of thousands.
    return text + "0" if isinstance(value, float) and re.search(r"\.\d{3}$", text) else text


def _as_csv(sheet: Any) -> str:
    text, cells = io.StringIO(), 0
    writer = csv.writer(text, lineterminator="\n")
    sheet.reset_dimensions()  # some programs state them wrongly
    for row in sheet.iter_rows(values_only=True):
        if (cells := cells + len(row) + 1) > MAX_CELLS:
            raise InputError(f"it has more than the limit of {MAX_CELLS:,} cells")
        writer.writerow(map(_cell, row))
    return text.getvalue()


def read_sheet(data: bytes, source: str, max_bytes: int) -> Sheet:
    """A formula gives the value that was saved with it. `max_bytes` limits the unpacked size."""
    from openpyxl import load_workbook  # here, since it is slow to load

    if data.startswith(_OLD_EXCEL_START):
        raise InputError(f"{source}: this is an old or encrypted Excel file; save it as .xlsx or CSV")
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > max_bytes:
            raise InputError(f"unpacked, it is larger than the limit of {max_bytes:,} bytes")
        with warnings.catch_warnings(action="ignore"):  # they are about styles and extensions
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            for number, sheet in enumerate(sheets, 1):
                if (text := _as_csv(sheet)).strip(',"\n '):
                    return Sheet(text, sheet.title, [other.title for other in sheets[number:]])
        raise InputError("the workbook is empty")
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise InputError(
            f"{source}: this is no whole .xlsx workbook ({str(error)[:100]}); save it as CSV"
        ) from None
