"""Trades that are discounted on a curve of their own, or of their netting set's.

Such a curve stands at a deterministic spread to the one that discounts its currency. That spread discounts the trade's
flows in every currency, as it does when collateral is held at that curve's rate: the forward exchange rates stay what
they are. Piterbarg (2012), Cooking with collateral.
"""

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxva.book.credit import BOND, BOND_FORWARD
from jaxva.book.load import Book
from jaxva.book.payoffs import PAYOFF
from jaxva.book.plug_ins import built_in
from jaxva.book.trades import agreement_of
from jaxva.core.errors import Faults, suggest
from jaxva.products.universe import RiskFactors


def named_curves(book: Book) -> set[str]:
    """The curves that the trades and netting sets name to be discounted on."""
    return {*book.trades.discount_curve.dropna().unique(), *book.netting_sets.discount_curve.unique()} - {""}


def discount_spreads(book: Book, universe: RiskFactors) -> Int[np.ndarray, " trade"] | None:
    """Each trade's `Cashflows.discount`, or None if no trade has a spread. Its own curve goes before its set's."""
    if not named_curves(book):
        return None
    settings, sets = book.settings, book.netting_sets
    _check_names(book, universe)
    agreement = agreement_of(book.trades, sets)
    bonds, forwards = (
        book.trades.index.isin(built_in(book.trades, (kind,), book.products).index) for kind in (BOND, BOND_FORWARD)
    )
    inherits = (book.trades.discount_curve == "") & ~bonds  # a bond's price owes nothing to the set that holds it
    names = book.trades.discount_curve.mask(inherits, sets.discount_curve.array[agreement])
    usual = names.isin(list(settings.discounting.values()))
    number = np.where(usual, 0, 1 + pd.Index(universe.curves).get_indexer(names)).astype(np.int32)

    faults = Faults()
    trades = book.trades.assign(curve=names)
    own = number > 0
    faults.rows(
        trades,
        own & (trades.type == PAYOFF),
        lambda r: f"a payoff cannot be discounted on {r.curve}. Move it to a netting set with no discount_curve.",
    )
    faults.rows(
        trades,
        own & forwards & inherits,
        lambda r: (
            f"its netting set's curve {r.curve} would reprice the bond, and not only discount the forward. "
            f"Give it the discount_curve {settings.discounting[r.currency]}, or the bond's own."
        ),
    )
    margined = trades.netting_set.isin(sets.netting_set[sets.initial_margin != ""])
    shocked = bool(settings.capital and settings.capital.market_risk)
    for refused, what in ((margined, "initial margin"), (shocked, "market risk capital")):
        faults.rows(
            trades,
            own & refused,
            lambda r, what=what: (
                f"{what} revalues on the currencies' own curves, so this trade cannot be discounted on {r.curve}. "
                "Clear its discount_curve or its netting set's, or name that curve under [discounting] in book.toml."
            ),
        )
    faults.raise_any()
    return number if own.any() else None


def _check_names(book: Book, universe: RiskFactors) -> None:
    settings, faults = book.settings, Faults()
    for table in (book.trades, book.netting_sets):
        rows = table[table.discount_curve != ""].drop_duplicates("discount_curve")
        rows = rows.assign(own=rows.discount_curve.map(settings.curve_currencies))
        quoted = rows.discount_curve.isin(universe.curves)
        faults.rows(
            rows,
            ~quoted,
            lambda r: (
                f'discount_curve "{r.discount_curve}" has no quotes in the market. '
                f"{suggest(r.discount_curve, universe.curves)}"
            ),
        )
        faults.rows(
            rows,
            quoted & ~rows.own.map(settings.discounting).isin(universe.curves),
            lambda r: (
                f"discount_curve {r.discount_curve} is taken as a spread to the curve that discounts {r.own}, which "
                "has no quotes. Add them, or name one under [discounting] in book.toml."
            ),
        )
    faults.raise_any()
