"""A book, read from a folder or from DataFrames."""

import hashlib
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from jaxva.book.errors import BookError, Faults
from jaxva.book.netting import read_netting_sets
from jaxva.book.payoffs import PAYOFF, join_payoffs
from jaxva.book.quotes import FIXINGS, read_fixings, read_market
from jaxva.book.settings import Settings, read_settings
from jaxva.book.table import Source
from jaxva.book.trades import agreement_of, read_trades

_READERS = {"market": read_market, "trades": read_trades, "netting_sets": read_netting_sets, "fixings": read_fixings}


@dataclass(frozen=True, eq=False)
class Book:
    """Validated inputs. The tables are typed and sorted; to edit one, pass the new version to `load`."""

    settings: Settings
    market: pd.DataFrame
    trades: pd.DataFrame
    netting_sets: pd.DataFrame
    fixings: pd.DataFrame
    folder: Path | None = None
    payoffs: tuple[Any, ...] = ()

    def __repr__(self) -> str:
        sets = self.netting_sets.netting_set.nunique()
        return f"Book({self.settings.today}, {len(self.trades):,} trades, {sets:,} netting sets)"


def load(
    book: str | Path | Book | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    market: Source | None = None,
    trades: Source | None = None,
    netting_sets: Source | None = None,
    fixings: Source | None = None,
    payoffs: Sequence[Any] | None = None,
) -> Book:
    """Read and validate a book, or raise `BookError` with everything that is wrong in it.

    `book` is a folder or a book already loaded. A table given by keyword, as a DataFrame or a file, stands in for
    the book's own, and `settings`, shaped like book.toml, is laid over the book's key by key. `payoffs` join
    the trades.
    """
    given = {"market": market, "trades": trades, "netting_sets": netting_sets, "fixings": fixings}
    if isinstance(book, Book):
        folder, document = book.folder, book.settings.document
        sources = {name: getattr(book, name) for name in _READERS} | {"trades": book.trades[book.trades.type != PAYOFF]}
        payoffs = book.payoffs if payoffs is None else payoffs
    else:
        folder = None if book is None else Path(book).resolve()
        document, sources = ({}, {}) if folder is None else _open(folder)
    sources = {"fixings": pd.DataFrame(columns=list(FIXINGS.columns))} | sources
    sources |= {name: source for name, source in given.items() if source is not None}
    parsed = read_settings(_merged(document, settings or {}), folder or Path())
    faults = Faults()
    for name in _READERS.keys() - sources.keys():
        faults.add(f"The book has no {name} table. Add {name}.csv to its folder, or pass {name}= to load.")
    tables = {name: faults.attempt(read, sources[name], parsed) for name, read in _READERS.items() if name in sources}
    if tables.get("trades") is not None and tables.get("netting_sets") is not None:
        tables["trades"] = join_payoffs(tables["trades"], payoffs or (), parsed)
        faults.attempt(agreement_of, tables["trades"], tables["netting_sets"])
    faults.raise_any()
    return Book(parsed, folder=folder, payoffs=tuple(payoffs or ()), **tables)


def with_simulation(book: str | Path | Book, **changes: Any) -> Book:
    """The book with those `[simulation]` keys replaced that are not None."""
    book = book if isinstance(book, Book) else load(book)
    changes = {key: value for key, value in changes.items() if value is not None}
    if not changes:
        return book
    document = _merged(book.settings.document, {"simulation": changes})
    return replace(book, settings=read_settings(document, book.folder or Path()))


def fingerprints(book: Book) -> dict[str, str]:
    """A hash of what each input means, whatever its file's spelling and row order."""
    hashes = {"settings": hashlib.sha256(repr(_ordered(book.settings.document)).encode()).hexdigest()}
    for name in _READERS:
        rows = pd.util.hash_pandas_object(getattr(book, name).drop(columns=["source", "line"]), index=False)
        hashes[name] = hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()
    return hashes


def _open(folder: Path) -> tuple[Mapping[str, Any], dict[str, Source]]:
    path = folder / "book.toml"
    if not path.is_file():
        raise BookError(f"{folder} is not a book: it has no book.toml. `jaxva example dealer DIR` writes one.")
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise BookError(f"book.toml cannot be read: {error}") from None
    return document, {name: folder / f"{name}.csv" for name in _READERS if (folder / f"{name}.csv").exists()}


def _merged(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(document)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merged(merged[key], value) if nested else value
    return merged


def _ordered(value: Any) -> Any:
    return sorted((key, _ordered(item)) for key, item in value.items()) if isinstance(value, Mapping) else str(value)
