"""`check`: everything that can be found wrong with a book without simulating it."""

import warnings
from dataclasses import replace
from pathlib import Path

import jax
import pandas as pd

from jaxva.api.publish import describe_book, holds_its_folder, write_work
from jaxva.api.result import Result
from jaxva.book.doubts import doubts_on
from jaxva.book.draft import Draft, read_draft
from jaxva.book.folder import open_folder
from jaxva.book.load import TABLES, Book, load
from jaxva.core.errors import BookError, BookWarning, Faults
from jaxva.engine.plan import make_plan
from jaxva.market.credit_layout import credit_curves
from jaxva.products.portfolio import resolve_trades
from jaxva.products.universe import survey
from jaxva.report.missing import to_paste
from jaxva.resolve.missing import NOTHING_MISSING, Missing, missing_inputs
from jaxva.resolve.notes import notes_on
from jaxva.resolve.resolved import resolve


@holds_its_folder
def check(book: Book | str | Path, *, out: str | Path | None = None) -> Result:
    """Find what is wrong with a book, or missing from it, without simulating. A fault is reported, not raised.

    Args:
        book: A book, or its folder.
        out: A folder to write the tables to.

    Returns:
        The table `findings`, with a `severity` (fault, warning or note) and a `message`, and the tables
        `missing_quotes` and `missing_fixings`. `info["ok"]` says whether the book can be run, and `info["to_paste"]`
        has what it lacks as text for its files.

    Examples:
        >>> found = jaxva.check(book)
        >>> found.info["ok"], found.findings
    """
    faults, notes, doubts, missing, blocks = Faults(), [], [], NOTHING_MISSING, []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BookWarning)
        loaded = book if isinstance(book, Book) else faults.attempt(load, book)
    if loaded is not None:
        with jax.enable_x64(True):
            plan = faults.attempt(make_plan, loaded)
            notes = notes_on(plan.resolved) if plan else loaded.notes
            doubts = list(plan.warnings if plan else doubts_on(loaded))
            if plan is None:
                _look_further(loaded, faults)
    if faults.messages:
        with warnings.catch_warnings(action="ignore", category=BookWarning):  # they have been given once
            missing, blocks = _what_it_lacks(book, loaded, faults)
    doubts += [str(warning.message) for warning in caught if issubclass(warning.category, BookWarning)]
    groups = {"faults": faults.messages, "warnings": doubts, "notes": notes}
    info = {name: list(dict.fromkeys(map(str, messages))) for name, messages in groups.items()}
    rows = [(name[:-1], message) for name, messages in info.items() for message in messages]
    tables = {"findings": pd.DataFrame(rows, columns=["severity", "message"])}
    tables |= {"missing_quotes": missing.quotes, "missing_fixings": missing.fixings}
    if out is not None:
        write_work("check", tables, describe_book(loaded) if loaded else {"book": ""}, Path(out), loaded)
    trades = 0 if loaded is None else len(loaded.trades)
    return Result(tables, {"ok": not faults.messages, "trades": trades, **info, "to_paste": blocks})


def _what_it_lacks(given: Book | str | Path, loaded: Book | None, faults: Faults) -> tuple[Missing, list[str]]:
    """Of a book that did not load, the tables that can be read are searched, and their own faults are added."""
    opened = None if isinstance(given, Book) else faults.attempt(open_folder, Path(given), TABLES)
    document, files = opened or ({}, {})
    draft = Draft(loaded, []) if loaded else opened and read_draft(document, Path(str(given)), files, faults)
    if not draft:
        return NOTHING_MISSING, []
    missing = missing_inputs(draft.book)
    if {"market", "netting_sets"} & set(draft.unread):
        missing = missing._replace(quotes=NOTHING_MISSING.quotes)
    if "fixings" in draft.unread:
        missing = missing._replace(fixings=NOTHING_MISSING.fixings)
    return missing, to_paste(missing, draft.book.settings, files)


def _look_further(book: Book, faults: Faults) -> None:
    """Planning stops at the first stage that fails, so try the market without the trades and the correlations."""
    faults.attempt(credit_curves, book)
    if universe := faults.attempt(survey, book):
        faults.attempt(resolve_trades, book, universe)
    market_only = replace(book, trades=book.trades.head(0), payoffs=())
    try:
        resolve(market_only)
    except BookError as error:
        faults.messages += error.faults
        if book.settings.correlations:
            faults.attempt(resolve, replace(market_only, settings=replace(book.settings, correlations={})))
