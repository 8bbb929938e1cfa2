"""Plain descriptions of trades and their margin agreements: all that SA-CCR needs, with no market or model."""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxva.book import cells
from jaxva.book.io.table import Schema, Source, is_blank, read_table
from jaxva.book.rules import CLASSES, published
from jaxva.book.settings import read_settings
from jaxva.core.errors import Faults, suggest

# The reader wants a book's settings, of which only the defaults for files matter here.
_NO_BOOK = {"valuation_date": "2000-01-01", "base_currency": "USD", "bank": {"name": "BANK"}}
_OPTION = ("expiry", "price", "strike")
DESCRIPTIONS = Schema(
    "trades",
    {
        **dict.fromkeys(("trade_id", "netting_set", "subclass", "basis"), cells.TEXT),
        "asset_class": cells.choice(*CLASSES),
        "risk_factor": cells.CODE,
        "side": cells.choice("long", "short"),
        "option": cells.choice("call", "put"),
        "volatility": cells.choice("yes", "no"),
        **dict.fromkeys(("notional", "value", "start", "end", "maturity", *_OPTION, "shift"), cells.AMOUNT),
        **dict.fromkeys(("attachment", "detachment"), cells.AMOUNT),
    },
    required=("netting_set", "asset_class", "risk_factor", "side", "notional", "end", "value"),
)
MARGINING = Schema(
    "netting_sets",
    {"netting_set": cells.TEXT}
    | dict.fromkeys(("collateral", "threshold", "mta", "nica", "margin_period", "call_period"), cells.AMOUNT),
    required=("netting_set",),
)


def read_descriptions(trades: Source, netting_sets: Source | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The trades, and one row of terms for each netting set, indexed by its name."""
    faults, plain = Faults(), read_settings(_NO_BOOK, Path())
    table = read_table(trades, DESCRIPTIONS, plain, faults)
    sets = read_table(
        pd.DataFrame({"netting_set": []}) if netting_sets is None else netting_sets, MARGINING, plain, faults
    )
    if table.empty and not faults.messages:
        faults.add("There are no trades. Describe at least one.")
    usual = table.asset_class.map({"interest_rate": "all", "fx": "all", "equity": "single_name"}).fillna("")
    subclass = table.subclass.str.lower().str.rstrip("+-")
    table = table.assign(subclass=subclass.where(subclass != "", usual).astype(str), start=table.start.fillna(0))
    _check_trades(table, faults)
    _check_sets(sets, table, faults)
    faults.raise_any()
    table = table.assign(maturity=table.maturity.fillna(table.end), volatility=table.volatility == "yes")
    return table, sets.set_index("netting_set").reindex(sorted({*table.netting_set, *sets.netting_set}))


def _check_trades(table: pd.DataFrame, faults: Faults) -> None:
    for kind, rows in table.groupby("asset_class"):
        known = published()["sa_ccr"][kind]
        faults.rows(
            rows,
            ~rows.subclass.isin(list(known)),
            lambda r, k=known: f'subclass "{r.subclass}" is not one of {r.asset_class}. {suggest(r.subclass, k)}',
        )
    first = table.groupby(["asset_class", "risk_factor"]).subclass.transform("first")
    option, tranche = table.option != "", table.attachment.notna() | table.detachment.notna()
    rates, pair = table.asset_class == "interest_rate", table.risk_factor.str.fullmatch("[A-Z]{6}")
    inside = (table.attachment >= 0) & (table.attachment < table.detachment) & (table.detachment <= 1)
    wrong = {
        "this trade_id is used twice. Give each trade its own.": table.trade_id.duplicated() & (table.trade_id != ""),
        "this risk_factor has another subclass on an earlier line. Make it one.": table.subclass != first,
        "an fx risk_factor must be a pair, such as EURUSD.": (table.asset_class == "fx") & ~pair,
        "notional must be positive. The side gives the direction.": table.notional <= 0,
        "start and end are years from today, with 0 <= start < end.": (table.start < 0) | (table.end <= table.start),
        "maturity and expiry are years from today, and must be positive.": (table.maturity <= 0) | (table.expiry <= 0),
        "times are years from today, and cannot pass 200.": table.end > 200,
        "price and strike must be positive, unless they are interest rates.": ~rates
        & ((table.price <= 0) | (table.strike <= 0)),
        "shift is for an option on an interest rate. Leave it blank.": table["shift"].notna() & ~(rates & option),
        "a tranche is a credit trade and no option, with 0 <= attachment < detachment <= 1.": tranche
        & ~(inside & ~option & (table.asset_class == "credit")),
        "price + shift and strike + shift must be positive. Raise the shift.": (
            np.minimum(table.price, table.strike) + table["shift"] <= 0
        ),
    }
    for column in _OPTION:
        wrong[f"an option needs {column}. Fill it in."] = option & is_blank(table[column])
        wrong[f"{column} is for an option. Give option, or leave it blank."] = ~option & ~is_blank(table[column])
    for message, bad in wrong.items():
        faults.rows(table, bad, message)


def _check_sets(sets: pd.DataFrame, trades: pd.DataFrame, faults: Faults) -> None:
    faults.rows(sets, sets.netting_set.duplicated(), "this netting set is listed twice. Keep one row.")
    faults.rows(
        trades,
        ~trades.netting_set.isin(sets.netting_set) & (not sets.empty),
        lambda r: f'netting set "{r.netting_set}" is not in netting_sets. {suggest(r.netting_set, sets.netting_set)}',
    )
    for column in ("threshold", "mta", "margin_period", "call_period"):
        faults.rows(sets, sets[column] < 0, f"{column} cannot be negative.")
        stray = sets.threshold.isna() & (sets[column] > 0)
        faults.rows(sets, stray, f"{column} is given, but the set is not margined. Give a threshold, or clear it.")
