"""market.csv."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxva.book import cells
from jaxva.book.inflation import check_inflation_quotes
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
from jaxva.book.quote_kinds import by_kind, kinds_with
from jaxva.book.settings import FIRST_DATE, LAST_DATE, Settings
from jaxva.book.volatility_quotes import RATE_OPTION_KINDS, STRUCK_KINDS, checked_terms
from jaxva.core.errors import Faults, suggest
from jaxva.core.tenors import parse_tenor, plain_tenor, resolve

PAR_KINDS = ("deposit", "ois", "swap")
FX_KINDS = ("fx_points", "fx_outright", "xccy_basis")
BASIS_KINDS = kinds_with(family="basis")
INSTRUMENT_KINDS = (*PAR_KINDS, "fra", "future", "basis_swap", *FX_KINDS)
CURVE_KINDS = ("zero", "discount", "spread", *INSTRUMENT_KINDS)
SHORT_DATES = {"ON": "1D", "TN": "2D", "SN": "3D"}  # overnight, tom-next and spot-next, and about when each ends
CREDIT_KINDS = kinds_with(family="credit")
SPREAD_KINDS = ("funding_spread", "lending_spread", "liquidity_spread", "margin_spread")
RATE_KINDS = kinds_with(family="rates", price=False)
RANGES = by_kind("limits")
_UNDATED, _PRICES = kinds_with(dated=False), kinds_with(price=True)
_HIGHEST_CONVEXITY = 0.02

MARKET = Schema(
    "market",
    {
        "kind": cells.choice(*RANGES),
        "name": cells.TEXT,
        "tenor": cells.TENOR_OR_DATE,
        "term": cells.CODE,
        "value": cells.RATE,
        "start": cells.TENOR_OR_DATE,
        "convention": cells.TEXT,
        "convexity": cells.RATE,
    },
    required=("kind", "name", "value"),
    prices=lambda texts: texts.kind.str.lower().isin(_PRICES),
)


def read_market(source: Source, settings: Settings, parties: Iterable[str] = ()) -> pd.DataFrame:
    """The quotes in a fixed order, with `date`, the unadjusted date that each tenor names.

    A name is spelled as in the settings or in `parties`, whatever its letter case.
    """
    faults = Faults()
    table = read_table(source, MARKET, settings, faults)
    known = [*settings.curve_names, *settings.inflation, *settings.models, settings.bank, *parties]
    pair = table.kind.isin(("fx", "fx_vol"))
    table["name"] = recased(table.name, known).mask(pair, table.name.str.upper().str.replace("/", ""))
    for column in ("tenor", "term", "start"):
        table[column] = table[column].map({text: plain_tenor(text) for text in table[column].unique()}).astype(str)
    table["convention"] = recased(table.convention, settings.conventions)
    short = table.kind.isin(("deposit", "fx_points")) & table.tenor.isin(list(SHORT_DATES))
    tenors = table.tenor.mask(short, table.tenor.map(SHORT_DATES))
    dates = {tenor: resolve(tenor, settings.today) for tenor in tenors.unique()}
    table["date"] = np.array([dates[tenor] for tenor in tenors], "datetime64[D]")
    dated = ~table.kind.isin(_UNDATED)
    future = (table.date > settings.today) & (table.date <= np.datetime64(LAST_DATE))
    faults.rows(table, dated & ~future, lambda r: f'tenor "{r.tenor}" must be a tenor, such as 5Y, or a future date.')
    faults.rows(table, ~dated & (table.tenor != ""), lambda r: f"{r.kind} takes no tenor. Leave it blank.")
    table["term"] = checked_terms(table, faults)
    has_term = (table.term != "") & ~table.kind.isin((*RATE_OPTION_KINDS, *STRUCK_KINDS))
    faults.rows(table, has_term, lambda r: f"{r.kind} takes no term. Leave it blank.")
    low, high = (table.kind.map({kind: ends[end] for kind, ends in RANGES.items()}).astype(float) for end in (0, 1))
    high = high.mask(unit_written(table) & table.kind.isin((*RATE_KINDS, *SPREAD_KINDS)), HIGHEST_RATE)
    faults.rows(table, (table.value < low) | (table.value > high), _out_of_range)
    length = table.term.map(lambda term: str(parse_tenor(term)))
    length = length.mask(table.kind.isin(STRUCK_KINDS), table.term)  # a cap's term is its strike
    # On a curve, 4W and 1M are different quotes, even on a day when they fall together.
    length = length.mask(table.kind.isin(CURVE_KINDS), table.tenor.map(lambda tenor: str(parse_tenor(tenor))))
    repeated = table.assign(length=length).duplicated(["kind", "name", "date", "length"]) & (future | ~dated)
    faults.rows(table, repeated, lambda r: f"{r.kind} {r.name} {r.tenor} is quoted twice. Keep one.")
    _check_names(table, settings, faults)
    _check_instruments(table, settings, faults)
    check_inflation_quotes(table, settings.inflation, faults)
    faults.raise_any()
    last = ("start", "convention", "convexity", UNIT_WRITTEN)
    table = table[sorted(table.columns, key=lambda name: name in last)]
    return table.sort_values(["kind", "name", "date", "term"], ignore_index=True)


def _out_of_range(row) -> str:  # noqa: ANN001
    low, high = RANGES[row.kind]
    if row.kind == "future":
        return f"future {row.value:g} is outside {low:g} to {high:g}. Give its price, such as 96.25."
    if row.kind in BASIS_KINDS:
        return f"{row.kind} {row.value:g} is outside {low:g} to {high:g}. Write the unit, as in {row.value:g}bp."
    remedy = (
        "Correct it." if row.kind in _PRICES or row.value < 0 else f"The {not_a_decimal('market', 'value', row.value)}"
    )
    return f"{row.kind} {row.value:g} is outside {low:g} to {high:g}. {remedy}"


def _check_names(table: pd.DataFrame, settings: Settings, faults: Faults) -> None:
    _check_curve_names(table, settings, faults)
    unknown = table.kind.isin(RATE_OPTION_KINDS) & ~table.name.isin(list(settings.indices))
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
            "forwards follow from the two discount curves. Quote it as fx_outright, on the curve that it implies."
        ),
    )
    mixed = (table.kind == "hazard") & table.name.isin(table.name[table.kind == "cds"])
    faults.rows(table, mixed, lambda r: f"{r.name} has both hazard and cds quotes. Keep one kind.")


def _check_curve_names(table: pd.DataFrame, settings: Settings, faults: Faults) -> None:
    defined = table.name.isin([*settings.indices, *settings.curves])
    derived = table.kind.isin((*FX_KINDS, "spread"))
    direct = table.kind.isin(("zero", "discount"))
    unknown = table.kind.isin(CURVE_KINDS) & ~defined & ~(direct & table.name.isin(settings.curve_names))
    faults.rows(table, unknown & ~derived, lambda row: unknown_index(row.name, settings))
    faults.rows(
        table,
        unknown & derived,
        lambda r: (
            f'curve "{r.name}" is not known. The name of {r.kind} is the curve that it builds, such as EUR-IN-USD. '
            "Add a table such as [curve.EUR-IN-USD] to book.toml, with its currency."
        ),
    )
    over = table.name.isin([name for name, curve in settings.curves.items() if curve.over])
    faults.rows(
        table,
        (table.kind == "spread") & defined & ~over,
        lambda r: f"spread {r.name} {r.tenor} needs the curve that it is over. Give over under [curve.{r.name}].",
    )
    faults.rows(
        table,
        direct & over,
        lambda r: f'{r.name} is a spread over {settings.curves[r.name].over}. Quote it as "spread", not "{r.kind}".',
    )


def _check_instruments(table: pd.DataFrame, settings: Settings, faults: Faults) -> None:
    """The columns that only the quote of a traded instrument has."""
    traded = table.kind.isin(INSTRUMENT_KINDS)
    named = table.convention != ""
    starts = table.start != ""
    if not (named | starts | table.convexity.notna() | table.kind.isin(("fra", "future"))).any():
        return
    faults.rows(table, named & ~traded, lambda r: f"{r.kind} takes no convention. Leave it blank.")
    faults.rows(
        table,
        named & traded & ~table.convention.isin(list(settings.conventions)),
        lambda r: (
            f'convention "{r.convention}" is not known. {suggest(r.convention, settings.conventions)} '
            f"Define it under [convention.{r.convention}]."
        ),
    )
    no_start = ~traded | (table.kind == "fx_outright") | table.tenor.isin(list(SHORT_DATES))
    faults.rows(table, starts & no_start, lambda r: f"{r.kind} {r.tenor} takes no start. Leave it blank.")
    faults.rows(
        table,
        ~starts & table.kind.isin(("fra", "future")),
        lambda r: f"{r.kind} {r.name} {r.tenor} needs a start. The tenor is where its period ends: 3x9 is 3M to 9M.",
    )
    dates = pd.to_datetime(table.start.map(lambda text: resolve(text, settings.today)))
    readable = dates.between(pd.Timestamp(FIRST_DATE), pd.Timestamp(LAST_DATE))
    faults.rows(table, starts & ~readable, lambda r: f'start "{r.start}" must be a tenor, such as 3M, or a date.')
    on_a_date, is_length = table.start.str.contains("-"), ~table.tenor.str.contains("-")
    faults.rows(
        table,
        on_a_date & readable & is_length & ~no_start,
        lambda r: f"{r.kind} {r.name} starts on a date, so its tenor must be the date that it ends, not {r.tenor}.",
    )
    future = table.kind == "future"
    faults.rows(table, table.convexity.notna() & ~future, lambda r: f"{r.kind} takes no convexity. Leave it blank.")
    faults.rows(
        table,
        future & (table.convexity.abs() > _HIGHEST_CONVEXITY),
        lambda r: f"convexity {r.convexity:g} is too large for a rate. Write the unit, as in {r.convexity:g}bp.",
    )


def unknown_index(name: str, settings: Settings) -> str:
    """The message for an index that is neither built in nor defined by the book."""
    return f'index "{name}" is not known. {suggest(name, settings.indices)} Or define it under [index.{name}].'
