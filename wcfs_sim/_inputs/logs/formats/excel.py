"""A sheet of an Excel workbook, through openpyxl."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from wcfs_sim._errors import InputError, unknown
from wcfs_sim._inputs.logs.formats.headers import Header, find_header, without_totals
from wcfs_sim._inputs.logs.source import HEADER_LINES, Source
from wcfs_sim._inputs.logs.table import RawTable, Rows
from wcfs_sim._inputs.logs.wording import column_option, option, some
from wcfs_sim._inputs.text import MAX_BYTES, first_bytes

NAME = "Excel (.xlsx)"


def read(source: Source) -> RawTable | None:
    if first_bytes(source.file, 4) != b"PK\x03\x04":
        return None
    with _guarded(source):
        archive = zipfile.ZipFile(source.file)
        if "xl/workbook.xml" not in archive.namelist():
            return None
        if sum(each.file_size for each in archive.infolist()) > MAX_BYTES:
            raise InputError(
                f"{source.name}: unpacks to more than the limit of {MAX_BYTES:,} bytes. "
                "Use a part of it."
            )
        from openpyxl import load_workbook

        with warnings.catch_warnings(action="ignore"):  # about styles
            book = load_workbook(source.file, read_only=True, data_only=True)
    sheet, header = _choose_sheet(source, {sheet.title: sheet for sheet in book.worksheets})
    table = RawTable(source, "excel", header.names, top=header.line, place="row")
    return table.with_rows(without_totals(_rows(table, sheet), source.ledger, ",".join))


def _choose_sheet(source: Source, sheets: dict[str, Any]) -> tuple[Any, Header]:
    if (wanted := source.options.sheet) is not None:
        if wanted not in sheets:
            raise InputError(f"{source.name}: {unknown('sheet', wanted, sheets)}")
        sheets = {wanted: sheets[wanted]}
    headers = {}
    for title, sheet in sheets.items():
        head = list(islice(_texts(source, sheet), HEADER_LINES))
        if header := find_header({"": head}, source.options):
            headers[title] = header
    if not headers:
        raise InputError(
            f"{source.name}: no sheet has a header that names submit, duration and servers. "
            f"Give each by name or by number, as in {column_option('submit', '3')}."
        )
    whole = [title for title, header in headers.items() if header.fields >= 3]
    if len(whole) > 1:
        raise InputError(
            f"{source.name}: several sheets hold jobs ({some(whole)}). "
            f"Choose one, as in {option('sheet', whole[0])}."
        )
    title = max(headers, key=lambda title: headers[title].fields)
    return sheets[title], headers[title]


def _rows(table: RawTable, sheet: Any) -> Rows:
    ledger, width = table.source.ledger, len(table.names)
    for number, cells in enumerate(_texts(table.source, sheet), 1):
        if not "".join(cells).strip():
            ledger.other["blank"] += 1
        elif number <= (table.top or 0):
            ledger.other["header"] += 1
        else:
            yield number, cells + [""] * (width - len(cells))


def _texts(source: Source, sheet: Any) -> Iterator[list[str]]:
    # Some programs state a sheet's size wrongly, and the rows past it would be lost.
    sheet.reset_dimensions()
    with _guarded(source):
        for row in sheet.iter_rows(values_only=True):
            yield [_text(value) for value in row]


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return str(value) if value.days >= 0 else ""
    return "" if value is None else str(value)


@contextmanager
def _guarded(source: Source) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise InputError(
            f"{source.name}: reading Excel needs openpyxl. Run: pip install '.[excel]'"
        ) from None
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(
            f"{source.name}: the workbook or archive is damaged ({error}). Copy it again."
        ) from None
