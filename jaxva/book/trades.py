"""trades.csv: which columns each type of trade takes, and what must hold between them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxva.book import cells
from jaxva.book.errors import Faults, suggest
from jaxva.book.quotes import unknown_index
from jaxva.book.settings import Settings
from jaxva.book.table import Schema, Source, is_blank, read_table


@dataclass(frozen=True)
class TradeType:
    """Columns are space-separated. One that is neither needed nor allowed is refused."""

    sides: str
    needs: str
    allows: str = ""
    options: str = ""


_LEGS = "frequency day_count calendar pay_lag frequency2 day_count2 calendar2 pay_lag2"
_SWAP = "currency notional start end rate index"
_FX = "currency notional currency2 notional2"
_CAP = TradeType("buy sell", _SWAP, f"spread gearing {_LEGS}")
TYPES = {
    "swap": TradeType("pay receive", _SWAP, f"spread gearing {_LEGS}"),
    "xccy_swap": TradeType("pay receive", f"{_FX} start end", f"rate index spread rate2 index2 spread2 {_LEGS}"),
    "fx_forward": TradeType("buy sell", f"{_FX} end"),
    "cashflow": TradeType("pay receive", "currency notional end"),
    "swaption": TradeType("buy sell", f"{_SWAP} option expiry settlement", f"spread gearing {_LEGS}", "payer receiver"),
    "cap": _CAP,
    "floor": _CAP,
    "fx_option": TradeType("buy sell", f"{_FX} option expiry", options="call put"),
    "forward": TradeType("buy sell", "underlying currency notional strike expiry"),
    "option": TradeType("buy sell", "underlying currency notional strike expiry option", options="call put"),
}
_LEG_COLUMNS = {
    "currency": cells.CURRENCY, "notional": cells.AMOUNT, "rate": cells.RATE, "index": cells.TEXT,
    "spread": cells.RATE, "frequency": cells.PERIOD, "day_count": cells.DAY_COUNT, "calendar": cells.CALENDAR,
    "pay_lag": cells.COUNT,
}  # fmt: skip
_TERMS = {
    **_LEG_COLUMNS,
    **{f"{name}2": cell for name, cell in _LEG_COLUMNS.items()},
    "start": cells.DATE,
    "end": cells.DATE,
    "gearing": cells.AMOUNT,
    "option": cells.choice("payer", "receiver", "call", "put"),
    "expiry": cells.DATES,
    "settlement": cells.choice("cash", "physical"),
    "underlying": cells.TEXT,
    "strike": cells.AMOUNT,
}
TRADES = Schema(
    "trades",
    {
        "trade_id": cells.TEXT,
        "netting_set": cells.TEXT,
        "csa": cells.TEXT,
        "type": cells.choice(*TYPES),
        "side": cells.choice("pay", "receive", "buy", "sell"),
        **_TERMS,
    },
    required=("trade_id", "netting_set", "type", "side"),
)


def read_trades(source: Source, settings: Settings) -> pd.DataFrame:
    faults = Faults()
    table = read_table(source, TRADES, settings, faults)
    faults.rows(table, table.trade_id.duplicated(), "this trade_id is used twice. Give each trade its own.")
    for name, rows in table.groupby("type"):
        _check_columns(rows, str(name), faults)
    for leg in ("", "2"):
        _check_leg(table, leg, settings, faults)
    _check_terms(table, settings, faults)
    faults.raise_any()
    return table.sort_values("trade_id", ignore_index=True)


def _check_columns(rows: pd.DataFrame, name: str, faults: Faults) -> None:
    kind = TYPES[name]
    for column in _TERMS:
        if column in kind.needs.split():
            faults.rows(rows, is_blank(rows[column]), f"a {name} needs {column}. Fill it in.")
        elif column not in kind.allows.split():
            faults.rows(rows, ~is_blank(rows[column]), f"a {name} takes no {column}. Leave it blank.")
    for column, words in (("side", kind.sides.split()), ("option", kind.options.split())):
        wrong = ~rows[column].isin([*words, ""]) & bool(words)
        faults.rows(rows, wrong, f"{column} must be {' or '.join(words)} for a {name}.")


def _check_leg(table: pd.DataFrame, leg: str, settings: Settings, faults: Faults) -> None:
    rate, index, currency, notional = (f"{name}{leg}" for name in ("rate", "index", "currency", "notional"))
    faults.rows(table, table[notional] <= 0, f"{notional} must be positive. The side gives the direction.")
    for column in (rate, f"spread{leg}"):
        large = table[column].abs() > 1
        faults.rows(table, large, lambda r, c=column: f"{c} {getattr(r, c):g} is not a decimal: 3.5% is 0.035.")
    own = table[index].map({name: known.currency for name, known in settings.indices.items()})
    floats = table[index] != ""
    faults.rows(table, floats & own.isna(), lambda row: unknown_index(getattr(row, index), settings))
    foreign = own.notna() & (own != table[currency]) & (table[currency] != "")
    faults.rows(table, foreign, lambda r: f"{getattr(r, index)} is not an index in {getattr(r, currency)}. Change one.")
    xccy = table.type == "xccy_swap"
    faults.rows(table, xccy & (floats == table[rate].notna()), f"give the leg either {rate} or {index}.")
    faults.rows(table, xccy & ~floats & (table[f"spread{leg}"].fillna(0) != 0), f"spread{leg} needs {index}.")


def _check_terms(table: pd.DataFrame, settings: Settings, faults: Faults) -> None:
    faults.rows(table, table.end <= table.start, lambda r: f"end {r.end:%Y-%m-%d} must be after the start.")
    same = (table.currency == table.currency2) & (table.currency != "")
    faults.rows(table, same, "currency and currency2 must differ.")
    faults.rows(table, (table.type == "option") & (table.strike <= 0), "strike must be positive.")
    faults.rows(table, table.type.isin(("cap", "floor")) & (table.gearing <= 0), "gearing must be positive.")
    several = table.expiry.str.contains(" ") & (table.type != "swaption")
    faults.rows(table, several, "only a swaption takes several expiry dates. Give one.")
    expired = (table.expiry != "") & (table.expiry.str[-10:] < str(settings.today)) & (table.type != "forward")
    faults.rows(
        table, expired, lambda r: f"expiry {r.expiry[-10:]} is before today. Remove it, or book what it became."
    )


def agreement_of(trades: pd.DataFrame, netting_sets: pd.DataFrame) -> np.ndarray:
    """Each trade's row in `netting_sets`. A trade need not name the only csa of its set."""
    faults = Faults()
    names = netting_sets.netting_set
    unknown = ~trades.netting_set.isin(names)
    faults.rows(
        trades,
        unknown,
        lambda r: f'netting set "{r.netting_set}" is not in netting_sets. {suggest(r.netting_set, names)}',
    )
    only = netting_sets.drop_duplicates("netting_set", keep=False).set_index("netting_set").csa
    csa = trades.csa.where(trades.csa != "", trades.netting_set.map(only).fillna(""))
    rows = pd.MultiIndex.from_frame(netting_sets[["netting_set", "csa"]])
    found = rows.get_indexer(pd.MultiIndex.from_arrays([trades.netting_set, csa]))
    faults.rows(
        trades,
        (found < 0) & ~unknown,
        lambda r: f'{r.netting_set} has no csa "{r.csa}". {suggest(r.csa, netting_sets.csa[names == r.netting_set])}',
    )
    faults.raise_any()
    return found
