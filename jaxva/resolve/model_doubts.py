"""What the models and quotes of a book's issuers and inflation indices leave out."""

import numpy as np
import pandas as pd

from jaxva.book.credit import BOND_FORWARD, CDS
from jaxva.book.inflation import SWAP_KINDS, YEAR_ON_YEAR, ZERO_COUPON
from jaxva.book.load import Book
from jaxva.book.plug_ins import built_in
from jaxva.book.quotes import CREDIT_KINDS
from jaxva.core.errors import some_of
from jaxva.market.inflation_layout import quoted_dates
from jaxva.products.inflation.indexing import lags_of
from jaxva.products.inflation.observations import month_of
from jaxva.products.portfolio import Portfolio
from jaxva.products.universe import RiskFactors, indexed_trades, references

_BEYOND = pd.Timedelta(days=366)  # past an index's last quote, from which a trade is warned of


def model_doubts(book: Book, universe: RiskFactors, portfolio: Portfolio) -> list[str]:
    """The warnings, each with the names or trades that it holds for."""
    live = book.trades.index[portfolio.last > 0]
    groups = _of_issuers(book, universe, live) | _of_indices(book, live)
    forwards = built_in(book.trades.loc[live], (BOND_FORWARD,), book.products)
    groups[
        "These bond forwards have a discount_curve. It discounts the bond's flows and the strike alike, so the bond is "
        "financed on that curve and not at the repo rate"
    ] = [] if portfolio.discount is None else list(forwards.trade_id[portfolio.discount[forwards.index] > 0])
    return [f"{what}: {some_of(names)}." for what, names in groups.items() if names]


def _of_issuers(book: Book, universe: RiskFactors, live: pd.Index) -> dict[str, list[str]]:
    settings, market = book.settings, book.market
    if not universe.issuers:
        return {}
    still = [name for name in universe.issuers if name not in settings.models or not settings.models[name].volatility]
    highest = market[market.kind.isin(CREDIT_KINDS)].groupby("name").value.max()
    pairs = {
        key: {side.strip().split(".")[0] for side in key.split("/")}
        for key, own in settings.correlations.items()
        if own
    }
    currencies = universe.currencies
    rates = {*currencies, *universe.indices, *(first + second for first in currencies for second in currencies)}

    def moves_apart(constituents: set[str]) -> bool:
        moving, common = constituents - set(still), constituents | set(settings.credit_factors)
        return len(moving) > 1 and bool(moving.difference(*(sides for sides in pairs.values() if sides <= common)))

    swaps = built_in(book.trades.loc[live], (CDS,), book.products)
    indices = {name: set(own) for name, own in settings.credit_indices.items() if (swaps.name == name).any()}
    named = references(book)
    foreign = named.index.isin(swaps.index[swaps.currency != settings.base_currency])
    return {
        "These names' spreads do not move, so trades on them have the risk of a default and no spread risk. Give each "
        "a [model] table with a mean_reversion and a volatility": still,
        "These names have no spread and never default on a path, so sensitivities to their quotes leave out the jump "
        "at a default. Give each a small spread": [name for name in universe.issuers if highest.get(name) == 0],
        "Trades on a credit name are valued as if its spread were independent of interest rates, inflation and "
        "exchange rates. These correlations move the paths, but add no convexity or quanto term": [
            key for key, sides in pairs.items() if sides & set(universe.issuers) and sides & rates
        ],
        "These credit indices have names whose spreads are independent of the others', so the index moves far too "
        "little. Name a factor under [credit] factors, and correlate each name with it": [
            name for name, own in indices.items() if moves_apart(own)
        ],
        f"These names have swaps in another currency, and their cds quotes are read as those of swaps in "
        f"{settings.base_currency}. If they are not, give hazard quotes": sorted(
            set(named.name[foreign]) & set(market.name[market.kind == "cds"])
        ),
    }


def _of_indices(book: Book, live: pd.Index) -> dict[str, list[str]]:
    market, trades = book.market, indexed_trades(book)
    trades = trades[trades.index.isin(live)]
    if trades.empty:
        return {}
    on_a_level = trades[trades.type != YEAR_ON_YEAR]
    last_quote = market[market.kind.isin(SWAP_KINDS)].groupby("name").date.max()
    described = book.settings.document.get("inflation", {})
    return {
        "These indices have only year-on-year quotes, so their forward levels leave out the convexity between the two "
        "kinds of swap. Add inflation_swap quotes": sorted(
            set(on_a_level.inflation_index) - set(market.name[market.kind == ZERO_COUPON])
        ),
        "These indices have no seasonality, and trades that end in another month than their quotes. That can be worth "
        "1% of a notional. Give twelve factors under [inflation.NAME], all 1 if there is none": [
            str(name)
            for name, own in on_a_level.groupby("inflation_index")
            if "seasonality" not in described.get(name, {}) and _out_of_season(str(name), own, book)
        ],
        "These trades end more than a year after their inflation index's last quote, so its curve is extrapolated. "
        "Add a longer quote": list(
            trades.trade_id[trades.end.to_numpy() > (last_quote + _BEYOND).reindex(trades.inflation_index).to_numpy()]
        ),
    }


def _out_of_season(name: str, trades: pd.DataFrame, book: Book) -> bool:
    quoted = quoted_dates(name, np.zeros(1, int), book)[0].month
    return bool(((month_of(trades.end.to_numpy()) - lags_of(trades, book) - quoted) % 12).any())
