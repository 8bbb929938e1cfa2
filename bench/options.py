"""European and Bermudan swaptions against swaps, on the same grid, paths and netting sets."""

import numpy as np
import pandas as pd
from common import SMALL, swap_book, timed, verdict

from jaxva.core.tenors import add_months

PATHS, SETS, TRADES = (256, 2, 40) if SMALL else (65536, 50, 1000)


def lasting(folder):
    """One payment at the end of the longest swap, so that every book runs over the same dates."""
    trades = pd.read_csv(folder / "trades.csv")
    last = {"trade_id": "LAST", "netting_set": "C0000", "type": "cashflow", "side": "receive", "currency": "USD"}
    last |= {"notional": 1e6, "end": "2054-06-01"}
    pd.concat([trades, pd.DataFrame([last])]).to_csv(folder / "trades.csv", index=False)
    return folder


def bermudan(folder):
    """Each swaption becomes one on a ten-year swap, which can be entered before each of its coupons."""
    trades = pd.read_csv(folder / "trades.csv")
    starts = add_months(trades.start.to_numpy("datetime64[D]")[:, None], 12 * np.arange(11))
    expiries = np.busday_offset(starts[:, :-1], -2, roll="backward").astype(str)
    trades = trades.assign(end=starts[:, -1], expiry=[" ".join(dates) for dates in expiries])
    trades.to_csv(folder / "trades.csv", index=False)
    return folder


options = {"paths": PATHS, "mix": {"swaption": 1.0}}
books = (
    swap_book(TRADES, SETS, paths=PATHS),
    swap_book(TRADES, SETS, **options),
    bermudan(swap_book(TRADES // 10, SETS, **options)),
)
books = [lasting(folder) for folder in books]
for when in ("first run",) if SMALL else ("first run", "compiled already"):
    swaps, europeans, bermudans = (timed("run", folder).seconds for folder in books)
    verdict(f"time, 1,000 European swaptions over 1,000 swaps, {when}", europeans / swaps, at_most=5)
    verdict(f"time, 100 Bermudans over 1,000 swaps, {when}", bermudans / swaps, at_most=10)
