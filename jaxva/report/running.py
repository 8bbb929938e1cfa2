"""An upfront amount as a running spread."""

import numpy as np
from jaxtyping import Float

from jaxva.engine.resolved import Resolved
from jaxva.products.legs import as_dates


def annuities(resolved: Resolved) -> Float[np.ndarray, " trade"]:
    """The value of one basis point a year on each trade's notional, from its start to its last payment.

    It is paid continuously, Act/365F, in the trade's first currency, and is free of default. The notional of a
    trade in an equity or commodity is its units times its strike.
    """
    trades, universe, curves = resolved.book.trades, resolved.universe, resolved.today.curves
    discount = np.exp(curves.by_asset)
    accrued = np.pad(np.cumsum(discount[:, 1:] + discount[:, :-1], axis=1), ((0, 0), (1, 0))) / (2 * 365)
    asset, last = universe.asset(trades.currency.replace("", universe.currencies[0])), resolved.portfolio.last
    start = np.clip(universe.days(as_dates(trades.start.fillna(universe.today))), 0, last)
    notional = (trades.notional * trades.strike.abs().fillna(1)).fillna(0).to_numpy()
    return 1e-4 * notional * np.asarray(curves.spot)[asset] * (accrued[asset, last] - accrued[asset, start])
