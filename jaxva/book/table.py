"""The one reader that serves every table: a file or DataFrame in, typed columns out."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxva.book.cells import RATE, Cell
from jaxva.book.errors import BookError, Faults, suggest
from jaxva.book.header import Header, find_header
from jaxva.book.settings import Settings
from jaxva.book.sheet import TYPED, WORKBOOK, Sheet, frame_sheet, read_sheet
from jaxva.book.spelling import Spelling

Source = str | Path | pd.DataFrame | Sheet


@dataclass(frozen=True)
class Schema:
    """`prices` finds, in the table's texts, the rows to which a whole column's unit does not apply."""

    name: str
    columns: Mapping[str, Cell]
    required: tuple[str, ...]
    prices: Callable[[pd.DataFrame], pd.Series] | None = None


def read_table(source: Source, schema: Schema, settings: Settings, faults: Faults) -> pd.DataFrame:
    """Every column of the schema, typed, with each row's `source` and `line`. `attrs["notes"]` says what was skipped.

    Rows with a cell that cannot be read are reported to `faults` and left out, so that the rest can be checked.
    """
    sheet = _sheet(source, schema, settings)
    header = find_header(sheet, schema.columns, schema.required, settings.files.ignore)
    texts = _body(sheet, header, faults)
    stated = {} if isinstance(source, pd.DataFrame) else settings.files.units
    units = {key.partition(".")[2]: unit for key, unit in stated.items() if key.startswith(f"{schema.name}.")}
    texts = _with_units(texts, units | header.units, schema, sheet.label)
    factors = {name: pd.factorize(column) for name, column in texts.items()}
    spelled = [pd.Series(distinct) for name, (_, distinct) in factors.items() if schema.columns[str(name)].respell]
    spelling = Spelling(spelled, sheet.form, settings.files, int(str(settings.today)[:4]))

    named = pd.DataFrame(
        {"source": sheet.label, "line": texts.index, "trade_id": texts.get("trade_id", "")}, texts.index
    )
    table, sound = {"source": named.source.array, "line": named.line.array}, np.ones(len(texts), bool)
    for name, cell in schema.columns.items():
        if name not in factors:
            table[name] = _blanks(cell, len(texts))
            continue
        codes, distinct = factors[name]
        distinct = pd.Series(distinct, dtype=str)
        given = distinct[distinct != ""]
        plain = cell.respell(spelling, given) if cell.respell and len(given) else given
        parsed = cell.parse(plain.dropna()).reindex(distinct.index)
        table[name] = (parsed.fillna("").astype(str) if isinstance(cell.blank, str) else parsed).array[codes]
        doubted = distinct.index.isin(plain.index[plain.isna()])
        for wrong, say in (
            (doubted, lambda text: f'"{text}" {spelling.doubt(text)}'),
            (parsed.isna() & (distinct != "") & ~doubted, lambda text, c=cell: _unreadable(text, c)),
            ((distinct == "") & (name in schema.required), lambda _: "is blank. Fill it in."),
        ):
            if wrong.any():
                bad = np.asarray(wrong)[codes]
                faults.rows(named.assign(text=texts[name]), bad, lambda row, n=name, s=say: f"{n} {s(row.text[:200])}")
                sound &= ~bad
    result = pd.DataFrame(table, copy=False)
    result = result if sound.all() else result[sound].reset_index(drop=True)
    result.attrs["notes"] = _notes(sheet, header)
    return result


def _sheet(source: Any, schema: Schema, settings: Settings) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return frame_sheet(source.drop(columns=["source", "line"], errors="ignore"), schema.name)
    if isinstance(source, str | Path):
        return read_sheet(source, schema.name, settings.files.encoding)
    if not isinstance(source, Sheet):
        raise BookError(f"{schema.name} is a {type(source).__name__}, but must be a file's path or a DataFrame.")
    return source


def _body(sheet: Sheet, header: Header, faults: Faults) -> pd.DataFrame:
    """The known columns of the rows below the header, less remarks and repeats of the header."""
    heading, rows = sheet.cells.loc[header.line], sheet.cells.loc[header.line + 1 :]
    first = min(header.places.values(), default=0)
    suspects = rows[rows[first] == heading[first]]
    skipped = suspects.index[(suspects == heading).all(axis=1)]
    places = pd.DataFrame({"source": sheet.label, "line": rows.index}, index=rows.index)
    if sheet.form not in (TYPED, WORKBOOK):
        marked = rows[rows[0].str.startswith("#")]
        remark = (marked != "").sum(axis=1) < 3
        say = 'the row starts with "#", but looks like data. Remove the row, or the mark.'
        faults.rows(places.loc[marked.index], ~remark, say)
        skipped = skipped.union(marked.index)
    loose = rows[[place for place in rows if place > first and heading[place] == ""]]
    stray = (loose != "").any(axis=1) & ~rows.index.isin(skipped)
    faults.rows(places, stray, "a cell has no heading. Name its column, or quote a cell that holds the separator.")
    texts = rows[list(header.places.values())].set_axis(list(header.places), axis=1)
    keep = ~stray & ~rows.index.isin(skipped)
    return texts if keep.all() else texts[keep]


def _with_units(texts: pd.DataFrame, units: Mapping[str, str], schema: Schema, label: str) -> pd.DataFrame:
    for name, unit in units.items():
        rates = [column for column, cell in schema.columns.items() if cell.respell is RATE.respell]
        if name not in rates:
            raise BookError(
                f'{label}: "{name}" is not a column of rates, and cannot be in {unit}. {suggest(name, rates)}'
            )
        if name in texts:
            bare = texts[name].str.contains("[0-9.]$") & (~schema.prices(texts) if schema.prices else True)
            texts = texts.assign(**{name: texts[name].mask(bare, texts[name] + unit)})
    return texts


def _blanks(cell: Cell, count: int) -> pd.api.extensions.ExtensionArray:
    dtype = str if isinstance(cell.blank, str) else "datetime64[s]" if cell.blank is pd.NaT else None
    return pd.Series([cell.blank], dtype=dtype).array[np.zeros(count, np.intp)]


def _unreadable(text: str, cell: Cell) -> str:
    return f'"{text}" is not {cell.wanted}. {suggest(text, cell.choices)}'.rstrip()


def _notes(sheet: Sheet, header: Header) -> tuple[str, ...]:
    titles = [text for text in sheet.cells.loc[: header.line - 1].to_numpy().ravel() if text]
    skipped = {"this text above the header": titles, "these columns": [] if sheet.form == TYPED else header.others}
    return tuple(
        f"{sheet.label}: not read, {what}: {', '.join(texts)[:300]}" for what, texts in skipped.items() if texts
    )


def is_blank(column: pd.Series) -> pd.Series:
    return column == "" if pd.api.types.is_string_dtype(column) else column.isna()


def recased(column: pd.Series, known: Iterable[str]) -> pd.Series:
    """Names that differ only in letter case from exactly one known name, spelled as that one is."""
    names = pd.Series(sorted(set(known)), dtype=str)
    other = ~column.isin(names) & (column != "")
    if not other.any():
        return column
    spellings = names.set_axis(names.str.lower())[~names.str.lower().duplicated(keep=False).to_numpy()]
    return column.mask(other, column[other].str.lower().map(spellings).fillna(column[other])).astype(str)


def not_a_decimal(table: str, column: str, value: float) -> str:
    """The message for a rate too large to be one."""
    return (
        f"{column} {value:g} is not a decimal: 3.5% is 0.035. Write the unit, as in 3.5% or 35bp, "
        f'or set units.{table}.{column} = "%" or "bp" under [files] in book.toml.'
    )
