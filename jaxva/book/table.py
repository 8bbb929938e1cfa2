"""The one reader that serves every table: a file or DataFrame in, typed columns out."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from jaxva.book.cells import Cell
from jaxva.book.errors import BookError, Faults, suggest
from jaxva.book.settings import Settings

Source = str | Path | pd.DataFrame


@dataclass(frozen=True)
class Schema:
    name: str
    columns: Mapping[str, Cell]
    required: tuple[str, ...]


def read_table(source: Source, schema: Schema, settings: Settings, faults: Faults) -> pd.DataFrame:
    """Every column of the schema, typed, with each row's `source` and `line`.

    Rows with a cell that cannot be read are reported to `faults` and left out, so that the rest can be checked.
    """
    label = schema.name if isinstance(source, pd.DataFrame) else Path(source).name
    texts = _texts(source)
    _check_header(list(texts.columns), schema, label)
    texts = texts[(texts != "").any(axis=1)]
    table = pd.DataFrame({"source": label, "line": texts.index + 2}, index=texts.index)
    named = table.assign(trade_id=texts.get("trade_id", ""))
    sound = np.ones(len(texts), bool)
    for name, cell in schema.columns.items():
        column = texts[name] if name in texts else pd.Series("", index=texts.index, dtype=str)
        codes, distinct = pd.factorize(column)
        distinct = pd.Series(distinct, dtype=str)
        parsed = cell.parse(distinct[distinct != ""]).reindex(distinct.index)
        bad = (parsed.isna() & (distinct != "")).to_numpy()[codes]
        empty = (column == "").to_numpy() & (name in schema.required)
        table[name] = (parsed.fillna("").astype(str) if isinstance(cell.blank, str) else parsed).array[codes]
        if bad.any() or empty.any():
            faults.rows(named.assign(text=column), bad, lambda row, n=name, c=cell: _unreadable(n, row.text, c))
            faults.rows(named, empty, f"{name} is blank. Fill it in.")
            sound &= ~(bad | empty)
    return table[sound].reset_index(drop=True)


def _unreadable(name: str, text: str, cell: Cell) -> str:
    return f'{name} "{text}" is not {cell.wanted}. {suggest(text, cell.choices)}'.rstrip()


def _texts(source: Source) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        frame = source.drop(columns=["source", "line"], errors="ignore").reset_index(drop=True).astype(str).fillna("")
    else:
        try:
            frame = pd.read_csv(source, dtype=str, keep_default_na=False, skip_blank_lines=False, index_col=False)
        except (OSError, ValueError) as error:
            raise BookError(f"{source} cannot be read: {error}") from None
    return pd.DataFrame({str(name).strip().lower(): frame[name].fillna("").str.strip() for name in frame.columns})


def _check_header(header: list[str], schema: Schema, label: str) -> None:
    faults = Faults()
    for name in header:
        if name not in schema.columns and difflib.get_close_matches(name, schema.columns, cutoff=0.75):
            faults.add(f'{label}, line 1: column "{name}" is not known. {suggest(name, schema.columns)}')
    for name in schema.required:
        if name not in header:
            faults.add(f'{label}, line 1: there is no column "{name}". Add it.')
    faults.raise_any()


def is_blank(column: pd.Series) -> pd.Series:
    return column == "" if pd.api.types.is_string_dtype(column) else column.isna()
