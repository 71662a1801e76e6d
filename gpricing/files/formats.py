"""Each file format as grids of text. The content tells the format, whatever the name says."""

import io
import re
from dataclasses import replace
from datetime import datetime, time
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from gpricing.errors import DataError
from gpricing.files import sources
from gpricing.files.delimited import gather, read_delimited
from gpricing.files.encoding import decode
from gpricing.files.layout import HEAD_ROWS, Grid, find_header, rows_above, split_head, unique_names

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FORMATS = "Save it as CSV, Excel or Parquet."


def read_grids(name: str, content: bytes, known: frozenset[str], strict: bool = True) -> list[Grid]:
    if content.startswith(b"PAR1"):
        return [_parquet(name, content)]
    if content.startswith(_WORKBOOKS):
        return _workbook(name, content, known, strict)
    if content.startswith((b"%PDF", b"Rar!", b"7z\xbc", b"\x80\x04", b"\x80\x05", b"\x89")) or (
        content[257:262] == b"ustar"
    ):
        raise DataError(f"{name}: not a table, nor a gzip or zip archive. {_FORMATS}")
    text, code_page = decode(name, content)
    start = text[:2000].lstrip().lower()
    if not text or text.isspace():
        raise DataError(f"{name}: the file is empty")
    if re.match(r"(<\?xml[^>]*>\s*)?<(!doctype html|html|head|body|table|meta)\b", start):
        raise DataError(f"{name}: a web page, perhaps from a failed download. {_FORMATS}")
    if re.match(r"\[\s*[{\[]|\{\s*\"", start):
        raise DataError(f"{name}: JSON is not read. {_FORMATS}")
    is_xml = re.match(r"<[?!]|<[\w:.-]+(\s[^>]*)?(/>|>\s*<)", start)
    grid = _xml(name, text) if is_xml else read_delimited(name, text, known, strict)
    return [replace(grid, code_page=code_page)]


def _parquet(name: str, content: bytes) -> Grid:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        meta = file.metadata
        if meta.num_rows > sources.MAX_ROWS:
            raise sources.over_limit(name, sources.MAX_ROWS, "rows")
        stated = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
        names = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        chunks: list[list[pa.Array]] = [[] for _ in names]
        # Repeated values are stored once, so the stated size can be far below the real one.
        batches, size = file.iter_batches(8192, columns=names, use_threads=False), 0
        while max(size, stated) <= sources.MAX_UNPACKED_BYTES:
            if (batch := next(batches, None)) is None:
                columns = [pa.chunked_array(chunk, pa.string()) for chunk in chunks]
                return Grid(name, unique_names(names), columns, np.arange(meta.num_rows) + 1)
            for chunk, column in zip(chunks, batch.columns, strict=True):
                chunk.append(column.cast(pa.string()).fill_null(""))
                size += chunk[-1].nbytes
    except MemoryError:  # Arrow's is an ArrowException too, but no sign of damage.
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(f"{name}: the Parquet file is damaged or cut short ({error})") from error
    raise sources.over_limit(name, sources.MAX_UNPACKED_BYTES, "unpacked bytes")


def _workbook(name: str, content: bytes, known: frozenset[str], strict: bool) -> list[Grid]:
    """Every sheet with known headers, so that notes and charts beside the data do no harm."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {
            sheet: book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
            for sheet in book.sheet_names
        }
    except CalamineError as error:
        raise DataError(f"{name}: the workbook is damaged or locked ({error})") from error
    heads = {
        sheet: [[_text(cell) for cell in row] for row in rows[:HEAD_ROWS]]
        for sheet, rows in sheets.items()
        if rows
    }
    if not heads:
        raise DataError(f"{name}: the workbook is empty")
    hits = {sheet: min(find_header(head, known)[1], 2) for sheet, head in heads.items()}
    grids = []
    for sheet, head in heads.items():
        if hits[sheet] == max(hits.values()):
            names, start = split_head(head, known, strict)
            records = ([_text(cell) for cell in row] for row in sheets[sheet][start:])
            label = f"{name}/{sheet}" if len(heads) > 1 else name
            grid = gather(label, names, records, start, separator="")
            grids.append(replace(grid, above=rows_above(head, known)))
    return grids


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        # Spreadsheets show 15 digits, and what lies beyond them is rounding noise.
        return f"{cell:.15g}"
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    return str(cell)


def _xml(name: str, text: str) -> Grid:
    """One row for each element whose children, or attributes, are plain values."""
    # Entities can be declared only in a DOCTYPE, so without one there is nothing to expand.
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        raise DataError(f"{name}: XML with a DOCTYPE or entities is refused")
    if "urn:schemas-microsoft-com:office:spreadsheet" in text[:2000]:
        raise DataError(f"{name}: Excel's 2003 XML is not read. {_FORMATS}")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise DataError(f"{name}: the XML is damaged or cut short ({error})") from error
    records = []
    for element in root.iter():
        if element is not root and not any(len(child) or child.attrib for child in element):
            fields = {child.tag.rpartition("}")[2]: child.text or "" for child in element}
            if len(record := element.attrib | fields) > 1:
                records.append(record)
    names = list(dict.fromkeys(key for record in records for key in record))
    if not names:
        raise DataError(f"{name}: the XML holds no records")
    if len(names) > sources.MAX_COLUMNS:
        raise sources.over_limit(name, sources.MAX_COLUMNS, "columns")
    rows = ([record.get(key, "") for key in names] for record in records)
    return gather(name, names, rows, start=0, separator="")
