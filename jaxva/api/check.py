"""`check`: everything that can be found wrong with a book without simulating it."""

import warnings
from dataclasses import replace
from pathlib import Path

import jax
import pandas as pd

from jaxva.api.publish import describe_book, holds_its_folder, write_work
from jaxva.api.result import Result
from jaxva.book.doubts import doubts_on
from jaxva.book.load import Book, load
from jaxva.core.errors import BookError, BookWarning, Faults
from jaxva.engine.plan import make_plan
from jaxva.market.credit_layout import credit_curves
from jaxva.products.portfolio import resolve_trades
from jaxva.products.universe import survey
from jaxva.resolve.notes import notes_on
from jaxva.resolve.resolved import resolve


@holds_its_folder
def check(book: Book | str | Path, *, out: str | Path | None = None) -> Result:
    """Make the checks that `run` makes first. A fault in the book is reported, not raised.

    The table `findings` has a `severity` (fault, warning or note) and a `message`, and `info["ok"]` says whether the
    book can be run. With `out` the table is written to that folder too.
    """
    faults, notes, doubts = Faults(), [], []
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
    doubts += [str(warning.message) for warning in caught if issubclass(warning.category, BookWarning)]
    groups = {"faults": faults.messages, "warnings": doubts, "notes": notes}
    info = {name: list(dict.fromkeys(messages)) for name, messages in groups.items()}
    rows = [(name[:-1], message) for name, messages in info.items() for message in messages]
    tables = {"findings": pd.DataFrame(rows, columns=["severity", "message"])}
    if out is not None:
        write_work("check", tables, describe_book(loaded) if loaded else {"book": ""}, Path(out), loaded)
    return Result(tables, {"ok": not faults.messages, "trades": 0 if loaded is None else len(loaded.trades), **info})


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
