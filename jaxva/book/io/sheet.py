"""Any table's file as a grid of text: delimited text, a sheet of a workbook, or Parquet."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from jaxva.book.io.limits import MAX_COLUMNS, MAX_FILE_BYTES, check_shape, within
from jaxva.book.io.text import decode, read_bytes
from jaxva.book.io.workbook import counts_from_1904, sheet_names, sheet_rows
from jaxva.core.errors import BookError

WORKBOOK, TYPED = "workbook", "typed"
SERIAL_ZERO, _SERIAL_ZERO_1904 = date(1899, 12, 30), date(1904, 1, 1)
_SEPARATORS = ",;\t|"
_INVISIBLE = " \t\n\r\xa0\u2009\u202f\u3000\u200b\ufeff"


@dataclass(frozen=True, eq=False)
class Sheet:
    """`cells` holds every row that is not empty, titles and header too, as trimmed text.

    Its index is each row's line in the file, from 1, and its columns count from 0. `form` is the separator of a
    text file, or WORKBOOK, or TYPED for Parquet and DataFrames. Typed numbers and dates are spelled plainly.
    """

    label: str
    cells: pd.DataFrame
    form: str
    epoch: date = SERIAL_ZERO  # the day that a bare date serial counts from


def read_sheet(path: str | Path, sheet: str | None = None, encoding: str | None = None) -> Sheet:
    """A file's kind is told from its content. `sheet` chooses among the sheets of a workbook that has several."""
    path = Path(path)
    data = read_bytes(path, MAX_FILE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _worksheet(path, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise BookError(f"{path.name} is an old or a password-protected workbook. Save it as plain .xlsx.")
    if data.startswith(b"PAR1"):
        return _parquet(data, path.name)
    return _delimited(decode(data, path.name, encoding), path.name)


def frame_sheet(frame: pd.DataFrame, label: str) -> Sheet:
    """A DataFrame, with its column names on line 1. A named index is a column like the others."""
    check_shape(label, *frame.shape)
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    columns = [pd.concat([pd.Series([str(name)], dtype=str), _spelled(column)]) for name, column in frame.items()]
    return _sheet(label, columns, np.arange(len(frame) + 1) + 1, TYPED)


def plain_name(text: str) -> str:
    """A column's or a sheet's name without its case and spacing: `Netting Set` is `nettingset`."""
    return re.sub(r"[\s_-]", "", text).casefold()


def _sheet(label: str, columns: Sequence[Iterable[str] | pa.ChunkedArray], lines: np.ndarray, form: str) -> Sheet:
    trimmed = {k: pd.Series(column, dtype=str).str.strip(_INVISIBLE).array for k, column in enumerate(columns)}
    cells = pd.DataFrame(trimmed, index=lines)
    filled = (cells != "").any(axis=1)
    return Sheet(label, cells if filled.all() else cells[filled], form)


def _spelled(column: pd.Series) -> pd.Series:
    """A typed 1.125 is spelled 1.1250, which nothing can take for a thousand and more."""
    if isinstance(column.dtype, pd.StringDtype):
        return column.fillna("").astype(str)
    if pd.api.types.is_float_dtype(column):
        texts = pd.Series(pa.array(column, from_pandas=True).cast(pa.string()), dtype=str).fillna("")
        return texts.mask(texts.str.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}"), texts + "0")
    if pd.api.types.is_datetime64_any_dtype(column):
        codes, days = pd.factorize(column.dt.tz_localize(None), use_na_sentinel=False)
        return pd.Series(days.strftime("%Y-%m-%d").fillna("").array[codes], dtype=str)
    return pd.Series([_text(value) for value in column], dtype=str)


def _text(value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bytes | bytearray):  # some writers of Parquet store text as plain bytes
        return decode(bytes(value), f"The binary cell {bytes(value[:40])!r}")
    if isinstance(value, list | tuple | np.ndarray):
        return "; ".join(map(_text, value))
    if pd.isna(value):
        return ""
    text = str(value).removesuffix(".0")
    return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text


def _worksheet(path: Path, wanted: str | None) -> Sheet:
    """The sheet of that name, or else the only one wide enough to be a table."""
    names = sheet_names(path)
    chosen = [name for name in names if wanted and plain_name(name) == plain_name(wanted)]
    if not chosen:
        grids = (sheet_rows(path, name, f"{path.name}[{name}]") for name in names)
        chosen = (
            names
            if len(names) == 1
            else [name for name, rows in zip(names, grids, strict=True) if rows and len(rows[0]) > 1]
        )
    if len(chosen) != 1:
        need = f'Name the right one "{wanted}"' if wanted else "Keep one table in it"
        raise BookError(f"{path.name} has the sheets {', '.join(names)}, and it is not clear which to read. {need}.")
    label = f"{path.name}[{chosen[0]}]"
    rows = sheet_rows(path, chosen[0], label)
    columns = [[_text(value) for value in column] for column in zip_longest(*rows, fillvalue="")]
    sheet = _sheet(label, columns, np.arange(len(rows)) + 1, WORKBOOK)
    return replace(sheet, epoch=_SERIAL_ZERO_1904) if counts_from_1904(path) else sheet


def _parquet(data: bytes, label: str) -> Sheet:
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_shape(label, about.num_rows, about.num_columns)
        size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        within(size, MAX_FILE_BYTES, label, "bytes unpacked", "Split the book.")
        frame = file.read().to_pandas()
    except BookError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise BookError(f"{label} cannot be read as Parquet ({error}). Write it again.") from None
    return frame_sheet(frame, label)


def _delimited(text: str, label: str) -> Sheet:
    declared = re.match(r'"?sep=([^\n"])"?\n', text, re.IGNORECASE)
    separator = declared[1] if declared else _separator(text)
    text = text[declared.end() - 1 :] if declared else text
    count = text.count("\n") + (not text.endswith("\n"))
    width = re.match(r"[^\n]*", text)[0].count(separator) + 1  # pyright: ignore[reportOptionalSubscript]
    check_shape(label, count, width)
    if '"' not in text and (columns := _rectangle(text, separator, width)) and len(columns[0]) == count:
        return _sheet(label, columns, np.arange(count) + 1, separator)
    records, blocks, lines = _records(text, separator, label), [], []
    while block := list(islice(records, 20_000)):
        numbers, rows = zip(*block, strict=True)
        check_shape(label, count, max(map(len, rows)))
        blocks.append(pd.DataFrame(dict(enumerate(zip_longest(*rows, fillvalue=""))), dtype=str))
        lines += numbers
    grid = pd.concat(blocks or [pd.DataFrame()], ignore_index=True).fillna("")
    return _sheet(label, [column for _, column in grid.items()], np.array(lines, int), separator)


def _separator(text: str) -> str:
    """The one that the most of the first lines hold equally often. Commas may be decimal, so they lose a tie."""
    lines = re.sub(r'"[^"]*"', "", text[:100_000]).split("\n")[:200]

    def score(separator: str) -> tuple[int, bool]:
        counts = Counter(count for line in lines if (count := line.count(separator)))
        header = any(len(re.findall(rf"[^\W\d] *[{separator}]\s*[^\W\d]", line)) > 1 for line in lines[:30])
        return (counts.total() + max(counts.values(), default=0)) * (1 + header), separator != ","

    return max(_SEPARATORS, key=score) if any(mark in line for line in lines for mark in _SEPARATORS) else ","


def _rectangle(text: str, separator: str, width: int) -> list[pa.ChunkedArray] | None:
    """The fast way, for rows that are equally long and have no quotation marks."""
    names = [str(column) for column in range(width)]
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        ).columns
    except (pa.ArrowException, ValueError):
        return None


def _records(text: str, separator: str, label: str) -> Iterator[tuple[int, list[str]]]:
    """Each record, with the line that it starts on."""

    def lines() -> Iterator[str]:
        padding = re.compile(rf'(?<=[^{re.escape(separator)}"]") +(?={re.escape(separator)}|$)')
        for line in io.StringIO(text):
            if len(line) > 2**20:
                within(line.count(separator), MAX_COLUMNS, label, "columns", "Remove those that are not needed.")
            yield padding.sub("", line) if '" ' in line else line

    reader, line = csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=True), 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise BookError(
            f"{label}, line {line}: the row cannot be split ({error}). Check its quotation marks."
        ) from None
