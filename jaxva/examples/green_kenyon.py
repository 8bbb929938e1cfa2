"""The swap books of Green and Kenyon (2014, section 5), with a synthetic market and history."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

TODAY = np.datetime64("2026-06-15")
TENORS = {"1M": 1 / 12, "3M": 0.25, "6M": 0.5, **{f"{years}Y": years for years in (1, 2, 3, 5, 7, 10, 15, 20, 30)}}
SETTINGS = f"""\
# The swaps follow Green and Kenyon (2014, section 5). Every quote, and the history, is synthetic.
valuation_date = {TODAY}
base_currency = "USD"

[bank]
name = "BANK"

[simulation]
paths = 4096
grid = "6M"

[model.USD]
mean_reversion = 0.03
volatility = 0.008

[initial_margin]
measure = "var"
confidence = 0.99
horizon_days = 10
shocks = "relative"

[initial_margin.history]
USD = "history.csv"
"""


def _curve(years: np.ndarray) -> np.ndarray:
    """Zero rates that rise steeply, as they did in the paper's March 2014."""
    return 0.048 - 0.04 * -np.expm1(-years / 3) / (years / 3)


def synthetic_history(rows: int = 1304, seed: int = 2007) -> pd.DataFrame:
    """Daily rates whose logs move by a level, a slope, a bend and some noise, twice as fast in a spell of stress."""
    random, years = np.random.default_rng(seed), np.array(list(TENORS.values()))
    shapes = np.stack([0.016 + 0 * years, 0.016 * np.exp(-years / 4), 0.012 * years / 3 * np.exp(-years / 3)])
    moves = random.standard_normal((rows, 3)) @ shapes + 0.002 * random.standard_normal((rows, len(years)))
    stress = 1 + np.exp(-(((np.arange(rows) / rows - 0.4) / 0.08) ** 2))
    logs = np.cumsum((moves - moves.mean(axis=0)) * stress[:, None], axis=0)
    dates = pd.bdate_range(end=str(TODAY - 1), periods=rows, name="date")
    return pd.DataFrame(_curve(years) * np.exp(logs - logs[-1]), dates, list(TENORS)).round(7)


def write_book(payers: float, folder: Path, trades: int = 1000) -> None:
    """Swap i of n runs for 30 i / n years, and pays the fixed rate with the probability `payers`."""
    notional, strike, gearing, side = np.random.default_rng(2014).random((4, trades))
    number, start = np.arange(1, trades + 1), TODAY + 9
    swaps = {
        "trade_id": [f"T{own:06d}" for own in number],
        "netting_set": "CCP",
        "type": "swap",
        "side": np.where(side < payers, "pay", "receive"),
        "currency": "USD",
        "notional": np.round(1e8 * (0.5 + notional), -3),
        "start": start,
        "end": start + np.maximum(np.round(number * 30 * 365.25 / trades), 7).astype(int),
        "rate": np.round(0.025 * (1 + strike), 6),
        "gearing": np.round(0.5 + gearing, 4),
        "index": "USD-SOFR",
    }
    quotes = [("zero", "USD-SOFR", tenor, round(float(_curve(np.array(years))), 6)) for tenor, years in TENORS.items()]
    quotes += [("hazard", "BANK", "10Y", 0.02), ("recovery", "BANK", "", 0.4), ("hazard", "CCP", "10Y", 0.0)]
    quotes += [("funding_spread", "BANK", "30Y", 0.012)]
    pd.DataFrame(swaps).to_csv(folder / "trades.csv", index=False)
    pd.DataFrame(quotes, columns=["kind", "name", "tenor", "value"]).to_csv(folder / "market.csv", index=False)
    synthetic_history().to_csv(folder / "history.csv")
    # With no CSA, sfva is the cost of funding the variation margin, which is the paper's FVA of the exposure.
    (folder / "netting_sets.csv").write_text("netting_set,counterparty,initial_margin\nCCP,CCP,post\n")
    (folder / "book.toml").write_text(SETTINGS)


BOOKS = {f"green_kenyon_{share}": partial(write_book, share / 100) for share in (90, 50, 10)}
