"""`other_side`: a netting set as the counterparty sees it."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from jaxva.book import mirror
from jaxva.book.io.section import is_number
from jaxva.book.load import Book, load, with_simulation
from jaxva.book.payoffs import PAYOFF
from jaxva.book.quotes import CREDIT_KINDS, RANGES
from jaxva.core.errors import BookError
from jaxva.market.credit_layout import credit_curves


def other_side(book: Book | str | Path, name: str, *, funding_spread: float | None = None) -> Book:
    """The book that a counterparty would keep: it becomes the bank, and every trade and CSA term is turned round.

    Args:
        book: A book, or its folder.
        name: A netting set, or a counterparty for all its sets.
        funding_spread: The counterparty's flat funding spread. By default what its credit curve implies.

    Returns:
        A book, which any other function takes.

    Examples:
        >>> theirs = jaxva.other_side(book, "AIRLINE", funding_spread=0.025)
    """
    book, (low, high) = with_simulation(book), RANGES["funding_spread"]
    if funding_spread is not None and not is_number(funding_spread, low, high):
        raise BookError(f"funding_spread is {funding_spread!r}, but must be a decimal from {low:g} to {high:g}.")
    rows = mirror.agreements_with(book, name)
    party, sets = rows.counterparty.iloc[0], set(rows.netting_set)
    trades = book.trades[book.trades.netting_set.isin(sets) & (book.trades.type != PAYOFF)]
    return load(
        replace(book, settings=mirror.mirrored_settings(book, party, rows.rating.iloc[0])),
        market=_market(book, party, funding_spread),
        trades=mirror.mirrored_trades(trades),
        netting_sets=mirror.mirrored_agreements(rows, book.settings),
        payoffs=mirror.mirrored_payoffs(book, sets),
    )


def _market(book: Book, party: str, funding_spread: float | None) -> pd.DataFrame:
    """Without the bank's spreads. A party that took a proxy curve has it as its own."""
    market = book.market[~book.market.kind.str.endswith("_spread")].drop(columns="date")
    proxy = market[market.kind.isin((*CREDIT_KINDS, "recovery")) & (market.name == credit_curves(book)[party])]
    parts = [market, proxy[~proxy.kind.isin(market.kind[market.name == party])].assign(name=party)]
    if funding_spread is not None:
        parts.append(pd.DataFrame([{"kind": "funding_spread", "name": party, "tenor": "1Y", "value": funding_spread}]))
    return pd.concat(parts)
