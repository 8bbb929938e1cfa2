"""market.csv and fixings.csv."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxva.book import cells
from jaxva.book.io.table import (
    HIGHEST_RATE,
    UNIT_WRITTEN,
    Schema,
    Source,
    not_a_decimal,
    read_table,
    recased,
    unit_written,
)
from jaxva.book.settings import LAST_DATE, Settings
from jaxva.core.errors import Faults, suggest
from jaxva.core.tenors import parse_tenor, plain_tenor, resolve

PAR_KINDS = ("deposit", "ois", "swap")
CURVE_KINDS = ("zero", "discount", *PAR_KINDS)
CREDIT_KINDS = ("hazard", "cds")
SPREAD_KINDS = ("funding_spread", "lending_spread", "liquidity_spread", "margin_spread")
_UNDATED = ("fx", "recovery", "spot")
_PRICES = ("discount", "fx", "spot", "forward")
_PAIR = "[A-Za-z]{3}/?[A-Za-z]{3}"
RATE_KINDS = ("zero", *PAR_KINDS)
_RATE, _POSITIVE = (-0.2, 1.0), (1e-12, 1e12)
RANGES = {
    "zero": _RATE, "discount": (1e-12, 10.0), "deposit": _RATE, "ois": _RATE, "swap": _RATE, "fx": _POSITIVE,
    "hazard": (0.0, 10.0), "cds": (0.0, 5.0), "recovery": (0.0, 0.999), "funding_spread": _RATE,
    "lending_spread": _RATE, "liquidity_spread": _RATE, "margin_spread": _RATE, "swaption_vol": (0.0, 0.1),
    "fx_vol": (0.0, 5.0), "spot": _POSITIVE, "forward": _POSITIVE, "vol": (0.0, 5.0),
}  # fmt: skip

MARKET = Schema(
    "market",
    {
        "kind": cells.choice(*RANGES),
        "name": cells.TEXT,
        "tenor": cells.TENOR_OR_DATE,
        "term": cells.CODE,
        "value": cells.RATE,
    },
    required=("kind", "name", "value"),
    prices=lambda texts: texts.kind.str.lower().isin(_PRICES),
)
FIXINGS = Schema(
    "fixings",
    {"index": cells.TEXT, "date": cells.DATE, "value": cells.RATE},
    required=("index", "date", "value"),
    prices=lambda texts: texts["index"].str.fullmatch(_PAIR),
    observed="value",
)


def read_market(source: Source, settings: Settings, parties: Iterable[str] = ()) -> pd.DataFrame:
    """The quotes in a fixed order, with `date`, the unadjusted date that each tenor names.

    A name is spelled as in the settings or in `parties`, whatever its letter case.
    """
    faults = Faults()
    table = read_table(source, MARKET, settings, faults)
    known = [*settings.indices, *settings.discounting.values(), *settings.models, settings.bank, *parties]
    pair = table.kind.isin(("fx", "fx_vol"))
    table["name"] = recased(table.name, known).mask(pair, table.name.str.upper().str.replace("/", ""))
    for column in ("tenor", "term"):
        table[column] = table[column].map({text: plain_tenor(text) for text in table[column].unique()}).astype(str)
    dates = {tenor: resolve(tenor, settings.today) for tenor in table.tenor.unique()}
    table["date"] = np.array([dates[tenor] for tenor in table.tenor], "datetime64[D]")
    dated = ~table.kind.isin(_UNDATED)
    future = (table.date > settings.today) & (table.date <= np.datetime64(LAST_DATE))
    faults.rows(table, dated & ~future, lambda r: f'tenor "{r.tenor}" must be a tenor, such as 5Y, or a future date.')
    faults.rows(table, ~dated & (table.tenor != ""), lambda r: f"{r.kind} takes no tenor. Leave it blank.")
    _check_terms(table, faults)
    low, high = (table.kind.map({kind: ends[end] for kind, ends in RANGES.items()}).astype(float) for end in (0, 1))
    high = high.mask(unit_written(table) & table.kind.isin((*RATE_KINDS, *SPREAD_KINDS)), HIGHEST_RATE)
    faults.rows(table, (table.value < low) | (table.value > high), _out_of_range)
    length = table.term.map(lambda term: str(parse_tenor(term)))
    # On a curve, 4W and 1M are different quotes, even on a day when they fall together.
    length = length.mask(table.kind.isin(CURVE_KINDS), table.tenor.map(lambda tenor: str(parse_tenor(tenor))))
    repeated = table.assign(length=length).duplicated(["kind", "name", "date", "length"]) & (future | ~dated)
    faults.rows(table, repeated, lambda r: f"{r.kind} {r.name} {r.tenor} is quoted twice. Keep one.")
    _check_names(table, settings, faults)
    faults.raise_any()
    table = table[sorted(table.columns, key=lambda name: name == UNIT_WRITTEN)]
    return table.sort_values(["kind", "name", "date", "term"], ignore_index=True)


def _out_of_range(row) -> str:  # noqa: ANN001
    low, high = RANGES[row.kind]
    remedy = (
        "Correct it." if row.kind in _PRICES or row.value < 0 else f"The {not_a_decimal('market', 'value', row.value)}"
    )
    return f"{row.kind} {row.value:g} is outside {low:g} to {high:g}. {remedy}"


def _check_terms(table: pd.DataFrame, faults: Faults) -> None:
    swaption = table.kind == "swaption_vol"
    readable = table.term.map(lambda term: any(parse_tenor(term) or ())).astype(bool)
    faults.rows(table, swaption & ~readable, lambda r: f'term "{r.term}" must be the length of the swap, such as 10Y.')
    faults.rows(table, ~swaption & (table.term != ""), lambda r: f"{r.kind} takes no term. Leave it blank.")


def _check_names(table: pd.DataFrame, settings: Settings, faults: Faults) -> None:
    curves = {*settings.indices, *settings.discounting.values()}
    needs_conventions = table.kind.isin((*PAR_KINDS, "swaption_vol"))
    unknown = (table.kind.isin(CURVE_KINDS) & ~table.name.isin(curves)) | (
        needs_conventions & ~table.name.isin(list(settings.indices))
    )
    faults.rows(table, unknown, lambda row: unknown_index(row.name, settings))
    term = table.name.isin([name for name, index in settings.indices.items() if index.tenor])
    faults.rows(table, (table.kind == "ois") & term, lambda r: f'{r.name} is a term index. Quote it as "swap".')
    pair = table.name.str.fullmatch("[A-Z]{6}") & (table.name.str[:3] != table.name.str[3:])
    not_a_pair = table.kind.isin(("fx", "fx_vol")) & ~pair
    faults.rows(table, not_a_pair, lambda r: f'"{r.name}" is not a currency pair. Write it like EURUSD.')
    pairs = table.name[table.kind == "fx"]
    plain = table.name.str.upper().str.replace("/", "")
    on_a_pair = (table.kind == "forward") & plain.isin([*pairs, *(pairs.str[3:] + pairs.str[:3])])
    faults.rows(
        table,
        on_a_pair & ~table.name.isin(table.name[table.kind == "spot"]),
        lambda r: (
            f"forward {r.name} {r.tenor} cannot be used: a forward quote is for an equity or commodity, and FX "
            "forwards follow from the two discount curves. Remove it, and quote a curve that implies it."
        ),
    )
    mixed = (table.kind == "hazard") & table.name.isin(table.name[table.kind == "cds"])
    faults.rows(table, mixed, lambda r: f"{r.name} has both hazard and cds quotes. Keep one kind.")


def unknown_index(name: str, settings: Settings) -> str:
    """The message for an index that is neither built in nor defined by the book."""
    return f'index "{name}" is not known. {suggest(name, settings.indices)} Or define it under [index.{name}].'


def read_fixings(source: Source, settings: Settings) -> pd.DataFrame:
    """The past rates of indices, and of currency pairs."""
    faults = Faults()
    table = read_table(source, FIXINGS, settings, faults)
    names = recased(table["index"], settings.indices)
    rate = names.isin(list(settings.indices))
    pair = ~rate & names.str.fullmatch(_PAIR)
    table["index"] = names.mask(pair, names.str.upper().str.replace("/", ""))
    faults.rows(table, ~rate & ~pair, lambda row: unknown_index(row.index, settings))
    plausible = table.value.between(_RATE[0], np.where(unit_written(table), HIGHEST_RATE, _RATE[1]))
    faults.rows(table, rate & ~plausible, lambda r: not_a_decimal("fixings", "value", r.value))
    faults.rows(table, pair & (table.value <= 0), "an exchange rate must be positive.")
    table = table.drop_duplicates(["index", "date", "value"])
    twice = table.duplicated(["index", "date"])
    faults.rows(table, twice, lambda r: f"{r.index} has two different fixings for {r.date:%Y-%m-%d}. Keep one.")
    faults.raise_any()
    return table.sort_values(["index", "date"], ignore_index=True)
