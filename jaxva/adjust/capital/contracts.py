"""A book's trades in the supervisor's terms: asset class, notional, direction and dates (CRE52.30 to 52.39)."""

import numpy as np
import pandas as pd

from jaxva.book.capital import Underlying
from jaxva.book.cells import unpack_steps
from jaxva.book.credit import BOND_FORWARD, CDS
from jaxva.book.load import Book
from jaxva.book.plug_ins import built_in
from jaxva.book.ratings import GRADES, INVESTMENT_GRADE
from jaxva.book.trade_types import PAYMENTS
from jaxva.core.arrays import take
from jaxva.core.errors import Faults
from jaxva.core.tenors import DAYS_A_YEAR, Dates, as_dates
from jaxva.products.catalogue import products_of
from jaxva.products.credit.swaps import maturities
from jaxva.products.inflation.indexing import base_levels
from jaxva.products.inflation.observations import Levels
from jaxva.products.lifetime import live_trades
from jaxva.products.linear import direction
from jaxva.products.portfolio import Portfolio
from jaxva.products.universe import RiskFactors

CAPS = ("cap", "floor")


def contracts_of(book: Book, universe: RiskFactors, portfolio: Portfolio, spot: np.ndarray) -> pd.DataFrame:
    """The live trades, a row for each step of the notional, with the columns that `lay_out_hedging` wants of them."""
    faults, trades = Faults(), live_trades(book.trades[portfolio.last > 0], universe)
    products = products_of(book)
    classes = {name: product.asset_class for name, product in products.items()}
    faults.rows(
        trades,
        (trades.type.map(classes).fillna("") == "") | trades.notional.isna(),
        lambda row: f"a {row.type} has no notional for SA-CCR. Remove the trade, or [capital] from book.toml.",
    )
    faults.raise_any()
    trades = _with_ends(_fixed_ndfs_as_payments(trades, portfolio), trades.type.map(classes) == "credit", universe)
    # Receiving a fixed rate is short the rate. A basis swap is long the index that is first in the alphabet.
    basis, ordered = trades.type == "basis_swap", trades["index"] < trades.index2
    short = (
        trades.type.isin([name for name, product in products.items() if product.short])
        | ((trades.type == "leg") & (trades["index"] == ""))
        | (basis & ~ordered)
    )
    pair = np.where(ordered, trades["index"] + "/" + trades.index2, trades.index2 + "/" + trades["index"])
    table = pd.DataFrame(
        {"trade": trades.index, "type": trades.type, "asset_class": "interest_rate", "subclass": "all"}
        | {"risk_factor": trades.currency, "asset": universe.asset(trades.currency), "volatility": False}
        | {"notional": trades.notional, "steps": trades.notional_steps, "basis": np.where(basis, pair, "")}
        | {"unit": np.where(short, -1, 1) * direction(trades) * trades.gearing.fillna(1)}
        | _times(trades, universe, portfolio)
    ).astype({"basis": str})
    repaid = (trades.type == "leg") & trades.exchange.isin(("both", "final")) & (table.asset != 0)
    for own, describe in (
        ((trades.type.map(classes) == "fx") | repaid, _fx),
        (trades.type.map(classes) == "price", _prices),
        (trades.type.map(classes) == "inflation", _inflation),
        (trades.type.map(classes) == "credit", _credit),
        (trades.type.map(classes) == "bond", _bond_forwards),
    ):
        for column, values in describe(trades[own], book, universe, spot).items() if own.any() else ():
            table.loc[own, column] = values
    table["unit"] = table.unit * _outstanding(trades, book, universe)
    return _in_steps(table[table.maturity > 0].reset_index(drop=True), universe)


def _outstanding(trades: pd.DataFrame, book: Book, universe: RiskFactors) -> pd.Series:
    """Today's notional over the one booked: the latest index over its base, or the share of a credit index left."""
    share = pd.Series(1.0, trades.index)
    linked = built_in(trades, ("inflation_leg", BOND_FORWARD), book.products)
    if len(linked := linked[linked.inflation_index != ""]):
        levels = {name: Levels(name, book) for name in linked.inflation_index.unique()}
        latest = linked.inflation_index.map({name: own.by_month[own.latest] for name, own in levels.items()})
        share[linked.index] = latest / base_levels(linked, book, universe)
    swaps = built_in(trades, (CDS,), book.products)
    left = {name: sum(weights.values()) for name, weights in book.settings.credit_indices.items()}
    share[swaps.index] = swaps.name.map(left).astype(float).fillna(1.0)
    return share


def _fixed_ndfs_as_payments(trades: pd.DataFrame, portfolio: Portfolio) -> pd.DataFrame:
    """Once its rate has fixed, a non-deliverable forward is a known payment in its settlement currency."""
    flows = take(portfolio.flows, np.isin(portfolio.flows.trade, trades.index[trades.type == "ndf"]))
    ndfs = trades.loc[np.setdiff1d(flows.trade, flows.trade[flows.asset != flows.account])]
    if ndfs.empty:
        return trades
    # A fee is a flow of the trade too, and the settlement is the last that it was given.
    amount = pd.Series(flows.amount).groupby(flows.trade).last()[ndfs.index]
    known = ndfs.assign(
        type="cashflow",
        side=np.where(amount > 0, "receive", "pay"),
        currency=ndfs.currency2,
        notional=amount.abs(),
        currency2="",
        notional2=np.nan,
    )
    return pd.concat([trades.drop(ndfs.index), known]).sort_index()


def _with_ends(trades: pd.DataFrame, swaps: pd.Series, universe: RiskFactors) -> pd.DataFrame:
    """With the maturity of each of the credit default `swaps` that has only a tenor."""
    if not swaps.any():
        return trades
    ends = pd.Series(maturities(trades[swaps], universe.today), trades.index[swaps])
    return trades.assign(end=trades.end.fillna(ends))


def _years(dates: Dates, universe: RiskFactors) -> np.ndarray:
    return (dates - universe.today) / np.timedelta64(1, "D") / DAYS_A_YEAR


def _times(trades: pd.DataFrame, universe: RiskFactors, portfolio: Portfolio) -> dict[str, np.ndarray]:
    """S, E and M of CRE52.31, in years. A fee or premium that is paid last does not lengthen the trade."""
    start, end = (_years(as_dates(trades[column]), universe) for column in ("start", "end"))
    expiry = _years(trades.expiry.str[-10:].to_numpy(str).astype("datetime64[D]"), universe)
    paid = np.fmax(*(_years(as_dates(trades[f"{name}_date"]), universe) for name in PAYMENTS))
    instalment = np.array([steps.rpartition(" ")[2][:10] for steps in trades.premiums], "datetime64[D]")
    paid = np.fmax(paid, _years(instalment, universe))
    last = portfolio.last[trades.index] / DAYS_A_YEAR
    own = np.where(np.isnan(end) | ((trades.type == "swaption") & (trades.settlement != "physical")), expiry, end)
    maturity = np.where(paid >= last, np.minimum(own, last), last)
    exercise = pd.Series(portfolio.gates.day / DAYS_A_YEAR).groupby(portfolio.gates.trade).min().reindex(trades.index)
    start = np.fmax(np.fmax(start, np.where(trades.type == "swaption", exercise, 0)), 0)
    return {"start": start, "end": np.fmax(np.where(np.isnan(end), expiry, end), start), "maturity": maturity}


def _in_steps(table: pd.DataFrame, universe: RiskFactors) -> pd.DataFrame:
    """Each notional, times its signed `unit`, holds from `since` to `until`.

    `size` weighs its maturity. A payment in the base currency has one, though it is no position.
    """
    rows = table.assign(since=table.start)
    if (table.steps != "").any():
        row, date, value = unpack_steps(table.steps)
        later = table.iloc[row]
        later = later.assign(notional=value, since=np.clip(_years(date, universe), later.start, later.end))
        rows = pd.concat([rows, later]).sort_index(kind="stable").reset_index(drop=True)
    return rows.assign(
        size=rows.notional * rows.unit.abs().replace(0, 1),
        notional=rows.notional * rows.unit,
        until=rows.groupby("trade").since.shift(-1).fillna(rows.end),
    )


def _fx(trades: pd.DataFrame, book: Book, universe: RiskFactors, spot: np.ndarray) -> dict[str, object]:
    """The notional is the foreign leg's, or the larger of two today, CRE52.35. A lone payment is against the base."""
    trades = _with_reset_steps(trades)
    first, second = trades.currency, trades.currency2.replace("", universe.currencies[0])
    assets = universe.asset(first), universe.asset(second)
    other = trades.notional2.fillna(0)
    swapped = (assets[1] != 0) & ((assets[0] == 0) | (other * spot[assets[1]] > trades.notional * spot[assets[0]]))
    ordered = np.where(first < second, 1, -1)
    # An option's delta says whether it is long the leg that is measured, which for a forward is said here.
    side = np.where(swapped & (trades.type == "fx_option"), -ordered, ordered) * direction(trades)
    return {
        "asset_class": np.where(first == second, "interest_rate", "fx"),
        "risk_factor": np.where(first < second, first + second, second + first),
        "asset": np.where(swapped, assets[1], assets[0]),
        "steps": np.where(swapped, trades.notional_steps2, trades.notional_steps),
        "notional": np.where(swapped, other, trades.notional),
        "unit": side * (first != second),
    }


def _with_reset_steps(trades: pd.DataFrame) -> pd.DataFrame:
    """A notional that resets steps in proportion to the other leg's."""
    for own, other in (("", "2"), ("2", "")):
        rows = trades[(trades.reset_currency == trades[f"currency{own}"]) & (trades[f"notional_steps{other}"] != "")]
        if len(rows):
            row, date, value = unpack_steps(rows[f"notional_steps{other}"])
            scaled = value * (rows[f"notional{own}"] / rows[f"notional{other}"]).to_numpy()[row]
            steps = pd.Series([f"{day}:{amount}" for day, amount in zip(date, scaled, strict=True)], rows.index[row])
            trades = trades.copy()
            trades.loc[rows.index, f"notional_steps{own}"] = steps.groupby(level=0).agg(" ".join)
    return trades


def _prices(trades: pd.DataFrame, book: Book, universe: RiskFactors, spot: np.ndarray) -> dict[str, object]:
    kinds = [book.settings.capital.underlyings.get(name, Underlying()) for name in trades.underlying]
    return {
        "asset_class": [kind.asset_class for kind in kinds],
        "subclass": [kind.subclass for kind in kinds],
        "risk_factor": trades.underlying,
        "asset": universe.asset(trades.underlying),
    }


def _inflation(trades: pd.DataFrame, book: Book, universe: RiskFactors, spot: np.ndarray) -> dict[str, object]:
    """Inflation is of the interest rate class, in a hedging set of its own for each currency: CRR, Article 277a."""
    return {"risk_factor": trades.currency + " inflation"}


def _credit(trades: pd.DataFrame, book: Book, universe: RiskFactors, spot: np.ndarray) -> dict[str, object]:
    """Each name is a risk factor, and so is an index as a whole. Its subclass is blank if it has no rating."""
    sets = book.netting_sets[book.netting_sets.rating.isin(GRADES)]
    rating = trades.name.map(dict(zip(sets.counterparty, sets.rating, strict=True)) | book.settings.capital.ratings)
    of_index = np.where(rating.isin(INVESTMENT_GRADE), "investment_index", "speculative_index")
    subclass = np.where(trades.name.isin(list(book.settings.credit_indices)), of_index, rating.astype(str).str.lower())
    # A name's positions offset in full, so those in several currencies are converted today.
    asset, mixed = universe.asset(trades.currency), trades.groupby("name").currency.transform("nunique") > 1
    return {
        "asset": np.where(mixed, 0, asset),
        "notional": trades.notional * np.where(mixed, spot[asset], 1),
        "asset_class": "credit",
        "subclass": np.where(rating.isin(GRADES), subclass, ""),
        "risk_factor": trades.name,
        "maturity": _years(as_dates(trades.end.mask(trades.break_date < trades.end, trades.break_date)), universe),
    }


def _bond_forwards(trades: pd.DataFrame, book: Book, universe: RiskFactors, spot: np.ndarray) -> dict[str, object]:
    """The primary risk is the interest rate from delivery to the bond's maturity, CRE52.31."""
    return {"start": _years(trades.expiry.to_numpy(str).astype("datetime64[D]"), universe), "unit": -direction(trades)}
