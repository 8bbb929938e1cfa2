"""Small books built in a line or two, and ways to read their results."""

import subprocess
import sys
from pathlib import Path

import pandas as pd

import jaxva

REFERENCE = Path(__file__).parent / "reference"
CASES = Path(__file__).parent / "cases"
TODAY = "2026-06-15"
# Sums on the grid have exact identities to test, and compile in half the time. `test_time` takes the default.
SETTINGS = {
    "valuation_date": TODAY,
    "base_currency": "USD",
    "bank": {"name": "BANK"},
    "simulation": {"paths": 4096, "grid": "3M", "integration": "grid"},
    "model": {"USD": {"mean_reversion": 0.03, "volatility": 0.01}},
}
EURO_MODELS = {"EUR": {"mean_reversion": 0.02, "volatility": 0.008}, "EURUSD": {"volatility": 0.1}}
_POSTING = ("threshold", "independent", "trigger")
MARKET = {
    ("zero", "USD-SOFR", "1Y"): 0.036,
    ("zero", "USD-SOFR", "5Y"): 0.038,
    ("zero", "USD-SOFR", "30Y"): 0.04,
    ("zero", "EUR-ESTR", "1Y"): 0.02,
    ("zero", "EUR-ESTR", "30Y"): 0.027,
    ("zero", "EUR-EURIBOR-6M", "1Y"): 0.022,
    ("zero", "EUR-EURIBOR-6M", "30Y"): 0.029,
    ("fx", "EURUSD", ""): 1.15,
    **{("hazard", name, "5Y"): hazard for name, hazard in (("BANK", 0.015), ("ALDER", 0.03), ("BIRCH", 0.05))},
    **{("recovery", name, ""): 0.4 for name in ("BANK", "ALDER", "BIRCH")},
}


def swap(**terms):
    """A five-year payer swap on SOFR with ALDER, but for `terms`."""
    usual = {"netting_set": "ALDER", "type": "swap", "side": "pay", "currency": "USD", "notional": 1e8}
    return usual | {"start": "2026-06-24", "end": "2031-06-24", "rate": 0.038, "index": "USD-SOFR"} | terms


def cashflow(**terms):
    usual = {"netting_set": "ALDER", "type": "cashflow", "side": "receive", "currency": "USD", "notional": 1e6}
    return usual | {"end": "2027-06-15"} | terms


def merged(first, second):
    nested = {
        k: merged(first[k], v) for k, v in second.items() if isinstance(v, dict) and isinstance(first.get(k), dict)
    }
    return first | second | nested


def make_book(trades, sets=None, market=None, fixings=None, **settings):
    """`sets` maps netting sets to their terms, and `market` maps (kind, name, tenor[, term]) to a value or None.

    `market` and `settings` are laid over the usual ones. Trades are numbered T0, T1 and so on.
    """
    trades = pd.DataFrame([{"trade_id": f"T{number}"} | trade for number, trade in enumerate(trades)])
    sets = {name: {} for name in trades.netting_set} | (sets or {})
    quotes = [(*(*key, "")[:4], value) for key, value in (MARKET | (market or {})).items() if value is not None]
    posts = [name for name, terms in sets.items() if any(key.startswith(_POSTING) for key in terms)]
    sets |= {name: {"mpor_days": 0} | sets[name] for name in posts}  # a blank one is warned of
    return jaxva.load(
        settings=merged(SETTINGS, settings),
        market=pd.DataFrame(quotes, columns=["kind", "name", "tenor", "term", "value"]),
        trades=trades,
        netting_sets=pd.DataFrame(
            [{"netting_set": name, "counterparty": name} | terms for name, terms in sets.items()]
        ),
        fixings=fixings,
    )


def metric(result, name, of="book", level=None, column="value"):
    level = level or ("book" if of == "book" else "netting_set")
    return result.xva.set_index(["level", "name", "metric"])[column].to_dict()[level, of, name]


def profile(result, of="ALDER", level="netting_set"):
    table = result.exposure
    return table[(table.level == level) & (table.name == of)].set_index("date")


def command(*arguments, **options):
    """The command line, as a process of its own."""
    return subprocess.run(
        [sys.executable, "-m", "jaxva", *map(str, arguments)], capture_output=True, text=True, **options
    )
