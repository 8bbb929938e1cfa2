"""Books with inflation and credit trades. All their quotes and fixings are synthetic."""

import numpy as np
import pandas as pd
from books import TODAY, make_book, merged

from jaxva.core.compiler import compiled
from jaxva.engine.plan import make_plan
from jaxva.engine.prepare import pricing_context

ZERO_COUPON = {1: 0.028, 2: 0.0265, 5: 0.025, 10: 0.0245, 20: 0.024}
MONTHS = pd.date_range("2023-01-01", "2026-04-01", freq="MS")
FIXINGS = pd.DataFrame(
    {
        "index": "USD-CPI",
        "date": MONTHS,
        "value": np.round(300 * np.exp(0.0024 * np.arange(len(MONTHS)) + 0.003 * np.sin(MONTHS.month / 2)), 3),
    }
)
INFLATION_MODEL = {"USD-CPI": {"mean_reversion": 0.15, "volatility": 0.009}}
SPREADS = {"1Y": 0.008, "3Y": 0.012, "5Y": 0.016, "10Y": 0.02}
CREDIT_MODEL = {"ELM": {"mean_reversion": 0.2, "volatility": 0.7}}


def indexed(kind="inflation_swap", **terms):
    """Paying a fixed rate against US CPI for ten years from spot, but for `terms`."""
    usual = {"netting_set": "ALDER", "type": kind, "side": "pay", "currency": "USD", "notional": 1e8}
    return usual | {"start": "2026-06-17", "end": "2036-06-17", "rate": 0.0245, "inflation_index": "USD-CPI"} | terms


def cds(**terms):
    usual = {"netting_set": "ALDER", "type": "cds", "side": "buy", "notional": 1e8}
    return usual | {"name": "ELM", "tenor": "5Y", "rate": 0.01} | terms


def bond(**terms):
    usual = {"netting_set": "ALDER", "type": "bond", "side": "buy", "currency": "USD", "notional": 1e8, "name": "ELM"}
    usual |= {"start": "2025-03-12", "end": "2031-03-12", "rate": 0.05, "frequency": "6M", "day_count": "30/360"}
    return usual | {"calendar": "New York"} | terms


def inflation_book(trades, sets=None, market=None, fixings=FIXINGS, **settings):
    quotes = {("inflation_swap", "USD-CPI", f"{years}Y"): rate for years, rate in ZERO_COUPON.items()}
    usual = {"model": INFLATION_MODEL, "inflation": {"USD-CPI": {"seasonality": [1.0] * 12}}}
    return make_book(trades, sets, quotes | (market or {}), fixings, **merged(usual, settings))


def credit_quotes(name="ELM", scale=1.0):
    return {("cds", name, tenor): scale * spread for tenor, spread in SPREADS.items()} | {("recovery", name, ""): 0.35}


def credit_book(trades, sets=None, market=None, **settings):
    return make_book(trades, sets, credit_quotes() | (market or {}), **merged({"model": CREDIT_MODEL}, settings))


def mixed_book(trades, sets=None, market=None, **settings):
    return inflation_book(trades, sets, credit_quotes() | (market or {}), **merged({"model": CREDIT_MODEL}, settings))


def days_of(dates):
    return np.asarray((pd.to_datetime(dates) - pd.Timestamp(TODAY)).days)


def _values(today, sizes, layout):
    return pricing_context(today, sizes, layout).holdings.npv


def values(book):
    """Each trade's value today, with no simulation."""
    plan = make_plan(book)
    layout = plan.layout._replace(adjustments=(), csa_groups=(), daily=None, valuer=None)
    return np.asarray(compiled(_values, "brief")(plan.resolved.today, plan.sizes, layout))[: len(book.trades)]
