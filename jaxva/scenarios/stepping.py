"""The books that lead from one book to another, a cause at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from jaxva.book.credit import CDS
from jaxva.book.load import Book, load
from jaxva.book.payoffs import PAYOFF
from jaxva.book.quote_kinds import kinds_with
from jaxva.book.quotes import CURVE_KINDS
from jaxva.core.errors import BookError, Faults

_MARKET = {step: kinds_with(step=step) for step in ("rates", "fx", "credit", "volatility")}
_SETTINGS = {"rates": ("discounting", "curve", "convention", "inflation"), "volatility": ("model", "credit")}


def steps_between(old: Book, new: Book) -> Iterator[tuple[str, Book]]:
    """Time, rates, FX, credit, volatility and trades in turn, each on top of those before. `other` is the new book."""
    _check_comparable(old, new)
    today, theirs = new.settings.today, new.settings.document
    fixings = pd.concat([new.fixings, old.fixings]).drop_duplicates(["index", "date"])
    indices = {key: theirs.get(key, {}) | old.settings.document.get(key, {}) for key in ("index", "inflation")}
    undated = (old.trades.type == CDS) & old.trades.start.isna() & (old.trades.tenor != "")
    trades = old.trades.assign(start=old.trades.start.mask(undated, pd.Timestamp(old.settings.today)))
    expired = (old.trades.expiry != "") & (old.trades.expiry.str[-10:] < str(today)) & (old.trades.type != "ndf")
    book = _step(
        "time",
        old,
        {"valuation_date": today.item(), **indices},
        market=_still_quoted(old, new),
        trades=trades[~expired & (old.trades.type != PAYOFF)],
        fixings=fixings,
    )
    yield "time", book
    for step, kinds in _MARKET.items():
        settings = {key: book.settings.document.get(key, {}) | theirs.get(key, {}) for key in _SETTINGS.get(step, ())}
        settings |= {"correlations": theirs.get("correlations", {})} if step == "volatility" else {}
        book = _step(step, book, settings, market=_requoted(book, new, kinds, step))
        yield step, book
    known = new.netting_sets.set_index(["netting_set", "csa"]).index.isin(
        old.netting_sets.set_index(["netting_set", "csa"]).index
    )
    sets = pd.concat([old.netting_sets, new.netting_sets[~known]])
    trades = new.trades[new.trades.type != PAYOFF]
    yield "trades", _step("trades", book, {}, trades=trades, netting_sets=sets, payoffs=new.payoffs)
    yield "other", new


def _still_quoted(old: Book, new: Book) -> pd.DataFrame:
    """The old quotes less the dated ones that have ended, and those that have started and are no longer quoted."""
    market, today, labels = old.market, new.settings.today, ["kind", "name", "tenor", "start"]
    ended = market.tenor.str.contains("-") & (market.date <= today)
    started = market.start.str.contains("-") & (market.start < str(today))
    kept = market.set_index(labels).index.isin(new.market.set_index(labels).index)
    return market[~ended & (~started | kept)]


def _step(step: str, book: Book, settings: dict[str, Any], **tables: Any) -> Book:
    document = {
        key: value for key, value in {**book.settings.document, **settings}.items() if value or key not in settings
    }
    try:
        return load(replace(book, settings=replace(book.settings, document=document)), **tables)
    except BookError as error:
        raise incomparable(step, error) from None


def incomparable(step: str, error: BookError) -> BookError:
    return BookError(f"The books cannot be compared: the first, moved on to the second's {step}, fails.", *error.faults)


def _requoted(book: Book, new: Book, kinds: tuple[str, ...], step: str) -> pd.DataFrame:
    """The new book's quotes of these kinds, and the old ones of whatever it no longer quotes.

    An outright forward cannot move without its spot rate. So a curve that has any moves whole in the step `fx`.
    """
    outright = [name for own in (book, new) for name in own.market.name[own.market.kind == "fx_outright"]]

    def moving(market: pd.DataFrame) -> pd.Series:
        with_spot = market.kind.isin(CURVE_KINDS) & market.name.isin(outright)
        return market.kind.isin(kinds).mask(with_spot, step == "fx")

    fresh, market = new.market[moving(new.market)], book.market
    owners = [book.settings.bank, *book.netting_sets.funding_set]
    fresh = fresh[~fresh.kind.str.endswith("_spread") | fresh.name.isin(owners)]
    pairs = fresh.name[fresh.kind == "fx"]
    priced = [*pairs.str[:3], *pairs.str[3:]]
    crossed = (market.kind == "fx") & market.name.str[:3].isin(priced) & market.name.str[3:].isin(priced)
    return pd.concat([market[~(moving(market) & (market.name.isin(fresh.name) | crossed))], fresh])


def _check_comparable(old: Book, new: Book) -> None:
    faults, first, second = Faults(), old.settings, new.settings
    for what, ours, theirs in (
        ("base currency", first.base_currency, second.base_currency),
        ("bank", first.bank, second.bank),
    ):
        if ours != theirs:
            faults.add(f"The books cannot be compared: the {what} is {ours} in the first and {theirs} in the second.")
    if second.today < first.today:
        faults.add(f"The second book, of {second.today}, is earlier than the first, of {first.today}. Swap them.")
    faults.raise_any()
