"""What cannot be combined with inflation and credit products."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxva.book.credit import BOND
from jaxva.book.inflation import YEAR_ON_YEAR, ZERO_COUPON
from jaxva.book.load import Book
from jaxva.book.margin import HISTORICAL, SCHEDULE, SIMM, methods_of
from jaxva.book.models import ModelInput
from jaxva.book.netting import leaves_flows_unpaid
from jaxva.book.plug_ins import built_in
from jaxva.core.errors import Faults
from jaxva.core.tenors import DAYS_A_YEAR
from jaxva.products.portfolio import Portfolio
from jaxva.products.universe import indexed_trades, references

_WIDEST = 4.5  # deviation of a log intensity, beyond which the table of survival loses its accuracy


def on_inflation_or_credit(book: Book) -> Bool[np.ndarray, " trade"]:
    """Which trades depend on an inflation index or on an issuer."""
    return book.trades.index.isin(indexed_trades(book).index.union(references(book).index))


def on_yearly_quotes_alone(book: Book) -> Bool[np.ndarray, " trade"]:
    """Which trades are on an inflation index that has no zero-coupon quotes."""
    trades, market = indexed_trades(book), book.market
    return book.trades.index.isin(trades.index[~trades.inflation_index.isin(market.name[market.kind == ZERO_COUPON])])


def refuse_the_unsupported(book: Book, portfolio: Portfolio, agreements: pd.DataFrame) -> None:
    """`agreements` has each trade's row of them."""
    _refuse_margined_bonds(book, portfolio, agreements)
    chosen = on_inflation_or_credit(book) & (portfolio.last > 0)
    if not chosen.any():
        return
    faults, settings, capital = Faults(), book.settings, book.settings.capital
    trades, terms = book.trades[chosen], agreements[chosen].set_axis(book.trades.index[chosen])
    named = references(book)
    named = named[named.index.isin(trades.index)]
    faults.rows(named, named.name == settings.bank, "the bank cannot trade its own credit. Name another issuer.")
    faults.rows(
        named,
        named.name == terms.counterparty[named.index],
        lambda r: (
            f"{r.name} is also this trade's counterparty, so the two default as one, which is not supported. "
            "Book the trade in another netting set."
        ),
    )
    models = {name: settings.models[name] for name in named.name.unique() if name in settings.models}
    faults.rows(
        named,
        named.name.isin([name for name, model in models.items() if model.fx_jump]),
        lambda r: (
            f"[model.{r.name}] has an fx_jump, which is not supported for a name that trades refer to. Remove it."
        ),
    )
    faults.rows(
        named,
        named.name.isin([name for name, model in models.items() if min(model.mean_reversion, default=0) < 0]),
        lambda r: f"[model.{r.name}] has a negative mean_reversion, and trades refer to it. Make that 0 or more.",
    )
    life = portfolio.last[named.index] / DAYS_A_YEAR
    faults.rows(
        named,
        _log_deviation(named.name, life, models) > _WIDEST,
        lambda r: (
            f"the spread of {r.name} varies too much over this trade's life to be valued. Lower the volatility under "
            f"[model.{r.name}], or raise its mean_reversion."
        ),
    )
    faults.rows(
        trades,
        trades.index.isin(named.index) & leaves_flows_unpaid(terms),
        lambda r: f'mpor_flows is not supported for a {r.type} on a credit name. Make it "both" for {r.netting_set}.',
    )
    methods = methods_of(terms, settings.margin)
    only_today = trades.index.isin(named.index) | (trades.type == YEAR_ON_YEAR)
    faults.rows(
        trades,
        (methods == SIMM) & ~only_today & on_yearly_quotes_alone(book)[chosen],
        lambda r: f'initial margin by "{SIMM}" needs inflation_swap quotes for {r.inflation_index}. Add them.',
    )
    faults.rows(
        trades.assign(method=methods),
        methods.isin(HISTORICAL) | ((methods == SIMM) & only_today),
        lambda r: (
            f'initial margin by "{r.method}" is not supported for this {r.type}. '
            f'Give {r.netting_set} the margin_method "{SCHEDULE}", or book the trade in another set.'
        ),
    )
    faults.rows(
        trades,
        bool(capital) & (trades.exchange == "final") & (trades.currency != settings.base_currency),
        "SA-CCR is not supported for an indexed notional that is repaid in a foreign currency. Remove [capital].",
    )
    if capital and capital.sa_cva:
        faults.rows(
            trades[:1],
            slice(None),
            lambda r: f"SA-CVA is not supported for this {r.type}. Set sa_cva = false under [capital].",
        )
    if capital and capital.market_risk:
        faults.rows(
            trades[:1],
            slice(None),
            lambda r: f"[capital.market_risk] is not supported for this {r.type}. Remove one.",
        )
    faults.raise_any()


def _log_deviation(names: pd.Series, years: np.ndarray, models: Mapping[str, ModelInput]) -> np.ndarray:
    """That of each name's intensity, after so many years."""
    random = {name: model for name, model in models.items() if model.volatility}
    pull = 2 * names.map({name: model.mean_reversion[0] for name, model in random.items()}).to_numpy(float) + 1e-9
    volatility = names.map({name: model.volatility[0][0][1] for name, model in random.items()}).to_numpy(float)
    return volatility * np.sqrt(-np.expm1(-pull * years) / pull)


def _refuse_margined_bonds(book: Book, portfolio: Portfolio, agreements: pd.DataFrame) -> None:
    faults = Faults()
    bonds = book.trades.index.isin(built_in(book.trades, (BOND,), book.products).index)
    faults.rows(
        book.trades,
        bonds & (portfolio.last > 0) & (agreements.initial_margin != "").to_numpy(),
        lambda r: f"a bond is no derivative, and takes no initial margin. Book it in another set than {r.netting_set}.",
    )
    faults.raise_any()
