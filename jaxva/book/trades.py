"""trades.csv, and what must hold between its columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxva.book import cells
from jaxva.book.credit import CDS, LINKER_TERMS, is_linker, refuse_old_gilts
from jaxva.book.inflation import YEAR_ON_YEAR
from jaxva.book.io.table import HIGHEST_RATE, Schema, Source, is_blank, not_a_decimal, read_table, recased, unit_written
from jaxva.book.plug_ins import Product, built_in, own_columns
from jaxva.book.quotes import unknown_index
from jaxva.book.settings import Settings
from jaxva.book.trade_types import ANY_TRADE, DESCRIPTIVE, LATER_TERMS, LATER_TYPES, PAYMENTS, TERMS, TYPES, TradeType
from jaxva.core.errors import Faults, suggest

PARTY = "counterparty"  # a column that a list of trades often has, though a book has it among its netting sets
MAX_LOOKBACK = 30  # business days, for a lockout too
RESET_LAG = 2  # business days from the fixing of a resetting notional to its period's start
_ZERO_COUNTS = ("cap_rate", "floor_rate", "cap_rate2", "floor_rate2")  # a floor at 0 is not the lack of one
TRADES = Schema(
    "trades",
    {
        "trade_id": cells.TEXT,
        "netting_set": cells.TEXT,
        "csa": cells.TEXT,
        "type": cells.choice(*TYPES),
        "side": cells.choice("pay", "receive", "buy", "sell"),
        **TERMS,
    },
    required=("trade_id", "netting_set", "type", "side"),
)


def trade_schema(products: Sequence[Product]) -> Schema:
    """`TRADES`, with the types and columns of a user's own products."""
    types = cells.choice(*dict.fromkeys([*TYPES, *(product.name for product in products)]))
    return replace(TRADES, columns={**TRADES.columns, "type": types, **own_columns(products)})


def read_trades(
    source: Source, settings: Settings, netting_sets: pd.DataFrame | None = None, products: Sequence[Product] = ()
) -> pd.DataFrame:
    """Names are spelled as in the settings and in `netting_sets`, whatever their letter case."""
    faults = Faults()
    schema = trade_schema(products)
    table = _read(
        source, schema if PARTY in schema.columns else replace(schema, also=(PARTY,)), settings, products, faults
    )
    known = {"index": settings.indices, "index2": settings.indices, "underlying": settings.models}
    known["discount_curve"] = settings.curve_names
    known |= {} if "inflation_index" in own_columns(products) else {"inflation_index": settings.inflation}
    if netting_sets is not None:
        known |= {column: netting_sets[column] for column in ("netting_set", "csa")}
    table = table.assign(**{column: recased(table[column], names) for column, names in known.items()})
    faults.rows(table, table.trade_id.duplicated(), "this trade_id is used twice. Give each trade its own.")
    _check_columns(table, products, faults)
    if len(later := built_in(table, LATER_TYPES, products)):
        for name in (name for name, cell in own_columns(products).items() if cell != LATER_TERMS.get(name, cell)):
            faults.rows(
                later[:1], slice(None), f"it needs the column {name}, which a product has as its own. Rename that."
            )
            faults.raise_any()
        table.loc[later.index[(later.type == CDS) & (later.currency == "")], "currency"] = settings.base_currency
        linkers = later.index[is_linker(later)]
        for column, usual in LINKER_TERMS.items():
            table.loc[linkers, column] = table.loc[linkers, column].replace("", usual)
        refuse_old_gilts(later.loc[linkers], faults)
    for check in dict.fromkeys(check for kind in TYPES.values() for check in kind.checks):
        if len(rows := built_in(table, (name for name, kind in TYPES.items() if check in kind.checks), products)):
            check(rows, settings, faults)
    for leg in ("", "2"):
        _check_leg(table, leg, settings, faults)
        _check_steps(table, leg, faults)
        _check_schedule(table, leg, faults)
        _check_fixing(table, leg, settings, faults)
    _check_terms(table, settings, faults)
    _check_indices(table, settings, faults)
    _check_payments(table, faults)
    if faults.messages and netting_sets is not None:
        faults.attempt(agreement_of, table, netting_sets)
    faults.raise_any()
    if PARTY in table and PARTY not in schema.columns:
        if netting_sets is not None:
            table.attrs["doubts"] = _other_counterparties(table, netting_sets)
        table = table.drop(columns=PARTY)
    return table.sort_values("trade_id", ignore_index=True)


def _read(
    source: Source, schema: Schema, settings: Settings, products: Sequence[Product], faults: Faults
) -> pd.DataFrame:
    """The table. Where no trade is of the `LATER_TYPES`, their columns are noted and not read."""
    first, theirs = Faults(), [name for name in LATER_TERMS if name not in own_columns(products)]
    table = read_table(source, schema, settings, first)
    if first.messages or not all(is_blank(table[name]).all() for name in theirs):
        second, columns = Faults(), {name: cell for name, cell in schema.columns.items() if name not in theirs}
        plain = (
            table
            if len(built_in(table, LATER_TYPES, products))
            else second.attempt(read_table, source, replace(schema, columns=columns), settings, second)
        )
        if plain is not None and built_in(plain, LATER_TYPES, products).empty:
            indexed = table["inflation_index"].isin(list(settings.inflation)) & ("inflation_index" in theirs)
            faults.rows(
                table, indexed, lambda row: f"a {row.type} takes no inflation_index. Book it as an inflation_leg."
            )
            blanks = {name: LATER_TERMS[name].blank for name in theirs}
            order = [*table.columns.intersection([*plain.columns, *theirs]), *plain.columns.difference(table.columns)]
            table, first = plain.assign(**blanks)[order], second
    faults.messages += first.messages
    return table


def _other_counterparties(table: pd.DataFrame, netting_sets: pd.DataFrame) -> tuple[str, ...]:
    """A trade's counterparty is that of its netting set, whatever its own row says."""
    doubts, parties = Faults(), dict(zip(netting_sets.netting_set, netting_sets.counterparty, strict=True))
    taken = table.netting_set.map(lambda name: parties.get(name, "").casefold()).astype(str)
    doubts.rows(
        table,
        (table[PARTY] != "") & (taken != "") & (table[PARTY].str.casefold() != taken),
        lambda row: (
            f'its counterparty is "{row.counterparty}", but it is valued with {parties[row.netting_set]}, '
            f"whose netting set {row.netting_set} is. Change one of them."
        ),
    )
    return tuple(doubts.messages)


def _check_columns(table: pd.DataFrame, products: Sequence[Product], faults: Faults) -> None:
    """A zero or a "no" in a column that means nothing to a trade says as little as a blank."""
    terms = TERMS | own_columns(products)
    types = TYPES | {own.name: TradeType(own.sides, own.needs, f"{own.allows} break_date") for own in products}
    blank = {column: is_blank(table[column]).to_numpy() for column in terms}
    idle = {
        column: empty
        if empty.all()
        else empty | table[column].isin(("no",) if column in _ZERO_COUNTS else (0, "no")).to_numpy()
        for column, empty in blank.items()
    }
    for name in sorted(table.type.unique()):
        kind, own = types[name], (table.type == name).to_numpy()
        for column in terms:
            if column in kind.needs.split():
                faults.rows(table, own & blank[column], f"a {name} needs {column}. Fill it in.")
            elif column not in f"{kind.allows} {ANY_TRADE}".split():
                if column not in DESCRIPTIVE:
                    faults.rows(table, own & ~idle[column], f"a {name} takes no {column}. Leave it blank.")
                elif (own & ~blank[column]).any():
                    note = f"{table.source.iloc[0]}: not read, the column {column} of a {name}"
                    table.attrs["notes"] = (*table.attrs.get("notes", ()), note)
                if (own & ~blank[column]).any():
                    table.loc[own, column] = terms[column].blank
        for column, words in (("side", kind.sides.split()), ("option", kind.options.split())):
            wrong = own & ~table[column].isin([*words, ""]) & bool(words)
            faults.rows(table, wrong, f"{column} must be {' or '.join(words)} for a {name}.")


def _check_leg(table: pd.DataFrame, leg: str, settings: Settings, faults: Faults) -> None:
    rate, index, spread, notional = (f"{name}{leg}" for name in ("rate", "index", "spread", "notional"))
    faults.rows(table, table[notional] <= 0, f"{notional} must be positive. The side gives the direction.")
    for column in (rate, spread, f"cap_rate{leg}", f"floor_rate{leg}"):
        large = table[column].abs() > np.where(unit_written(table), HIGHEST_RATE, 1)
        faults.rows(table, large, lambda r, c=column: not_a_decimal("trades", c, getattr(r, c)))
    own = table[index].map({name: known.currency for name, known in settings.indices.items()})
    floats, currency = table[index] != "", table[f"currency{leg}"].mask(table.type == "basis_swap", table.currency)
    faults.rows(table, floats & own.isna(), lambda row: unknown_index(getattr(row, index), settings))
    foreign = own.notna() & (own != currency) & (currency != "")
    faults.rows(
        table.assign(paid=currency), foreign, lambda r: f"{getattr(r, index)} is not an index in {r.paid}. Change one."
    )
    either = table.type.isin(("xccy_swap",) if leg else ("xccy_swap", "leg"))
    faults.rows(table, either & (floats == table[rate].notna()), f"give the leg either {rate} or {index}.")
    floating_terms = (table[spread].fillna(0) != 0) | (table[f"spread_steps{leg}"] != "")
    faults.rows(table, either & ~floats & floating_terms, f"{spread} and its steps need {index}.")
    faults.rows(table, either & floats & (table[f"rate_steps{leg}"] != ""), f"rate_steps{leg} needs {rate}.")
    resets = (table.reset_currency != "") & (table.reset_currency == currency)
    faults.rows(table, resets & ~floats, f"the leg in reset_currency must float. Give {index}.")


def _check_steps(table: pd.DataFrame, leg: str, faults: Faults) -> None:
    for name, low, high, wanted in (
        ("notional", 0, np.inf, "amounts that are not negative"),
        ("rate", -1, 1, "decimals or have a unit, such as 0.035 or 3.5%"),
        ("spread", -1, 1, "decimals or have a unit, such as 0.001 or 10bp"),
        ("cap", -1, 1, "decimals or have a unit, such as 0.035 or 3.5%"),
        ("floor", -1, 1, "decimals or have a unit, such as 0.035 or 3.5%"),
    ):
        column = f"{name}_steps{leg}"
        if (table[column] != "").any():
            row, day, value = cells.unpack_steps(table[column])
            for bad, say in (
                ((value < low) | (value > high), f"the values of {column} must be {wanted}."),
                (day >= table.end.to_numpy()[row], f"{column} has a date on or after the end. Remove that step."),
            ):
                faults.rows(table, np.bincount(row[bad], minlength=len(table)) > 0, say)


def _check_schedule(table: pd.DataFrame, leg: str, faults: Faults) -> None:
    ends, frequency = f"period_ends{leg}", f"frequency{leg}"
    given = table[ends] != ""
    if given.any():
        row, day = cells.unpack_dates(table[ends])
        outside = (day < table.start.to_numpy()[row]) | (day > table.end.to_numpy()[row])
        say = f"{ends} has a date before start or after end. Remove that date, or move them."
        faults.rows(table, np.bincount(row[outside], minlength=len(table)) > 0, say)
    faults.rows(table, given & (table[frequency] != ""), f"give the leg either {frequency} or {ends}.")
    on_imm = table[frequency] == cells.IMM
    faults.rows(table, on_imm & (table.imm_roll == "no"), f"{frequency} is IMM, but imm_roll is no. Change one.")
    clash = (on_imm | (table.imm_roll == "yes")) & (table.end_of_month == "yes")
    faults.rows(
        table, clash & (on_imm if leg else True), "a leg cannot roll on both IMM dates and month ends. Clear one."
    )


def _check_fixing(table: pd.DataFrame, leg: str, settings: Settings, faults: Faults) -> None:
    index, lag = table[f"index{leg}"], table[f"fixing_lag{leg}"]
    term = index.isin([name for name, own in settings.indices.items() if own.tenor])
    averaged = (table[f"averaged{leg}"] == "yes") & (term | (index == ""))
    faults.rows(table, averaged, f"averaged{leg} is for a leg on an overnight index. Leave it blank.")
    faults.rows(
        table, (lag > 0) & ~term, f"fixing_lag{leg} is for a leg on a term index. An overnight one takes a lookback."
    )
    faults.rows(table, lag > MAX_LOOKBACK, f"fixing_lag{leg} can be {MAX_LOOKBACK} business days at most.")


def _check_terms(table: pd.DataFrame, settings: Settings, faults: Faults) -> None:
    faults.rows(table, table.end <= table.start, lambda r: f"end {r.end:%Y-%m-%d} must be after the start.")
    same = (table.currency == table.currency2) & (table.currency != "")
    faults.rows(table, same, "currency and currency2 must differ.")
    faults.rows(table, (table.type == "option") & (table.strike <= 0), "strike must be positive.")
    faults.rows(table, table.type.isin(("cap", "floor")) & (table.gearing <= 0), "gearing must be positive.")
    fixed = (table["index"] == "") & (table.type != YEAR_ON_YEAR)
    faults.rows(table, fixed & (table.gearing.fillna(1) != 1), "gearing needs index.")
    several = table.expiry.str.contains(" ") & (table.type != "swaption")
    faults.rows(table, several, "only a swaption takes several expiry dates. Give one.")
    last = pd.to_datetime(table.expiry.str[-10:], format="%Y-%m-%d", errors="coerce")
    faults.rows(
        table,
        (table.option != "") & (last < settings.today) & ~(table.end <= settings.today),
        lambda r: f"expiry {r.expiry[-10:]} is before today. Remove it, or book what it became.",
    )
    faults.rows(table, (table.type == "ndf") & (last > table.end), "expiry, the fixing date, must not be after end.")
    resets = table.reset_currency != ""
    faults.rows(table, table.reset_spot_lag.notna() & ~resets, "reset_spot_lag needs reset_currency.")
    faults.rows(table, table.reset_spot_lag > RESET_LAG, f"reset_spot_lag can be {RESET_LAG} business days at most.")
    neither = (table.reset_currency != table.currency) & (table.reset_currency != table.currency2)
    faults.rows(table, resets & neither, "reset_currency must be currency or currency2.")
    stepped = table.notional_steps.where(table.reset_currency == table.currency, table.notional_steps2) != ""
    faults.rows(table, resets & stepped, "the notional that resets follows the other. Give the steps on that one only.")
    on_par_yield = (table.settlement == "par_yield") & (table.type != "swaption")
    faults.rows(table, on_par_yield, "only a swaption settles on the par yield. Write cash or physical.")


def _check_indices(table: pd.DataFrame, settings: Settings, faults: Faults) -> None:
    daily = [name for name, index in settings.indices.items() if index.tenor is None]
    overnight = table["index"].isin(daily) | table.index2.isin(daily)
    for column in ("lookback", "lockout"):
        faults.rows(table, (table[column] > 0) & ~overnight, f"{column} is for an overnight index. Leave it blank.")
        faults.rows(table, table[column] > MAX_LOOKBACK, f"{column} can be {MAX_LOOKBACK} business days at most.")
    shifted = (table.observation_shift == "yes") & ~(table.lookback > 0)
    faults.rows(table, shifted, "observation_shift needs a lookback. Give its business days.")
    faults.rows(table, (table.type == "fra") & overnight, "a fra needs a term index. Book this as a swap.")


def _check_payments(table: pd.DataFrame, faults: Faults) -> None:
    for name in PAYMENTS:
        day, currency = f"{name}_date", f"{name}_currency"
        faults.rows(table, (table[name].fillna(0) != 0) & table[day].isna(), f"{name} needs {day}. Fill it in.")
        described = table[day].notna() | ((table[currency] != "") & ((table.premiums == "") | (name == "fee")))
        faults.rows(table, table[name].isna() & described, f"{day} or {currency} is given, but {name} is blank.")
    faults.rows(table, table.premium < 0, "premium must be positive: the buyer pays it. A fee may have either sign.")
    if (table.premiums != "").any():
        row, _, amount = cells.unpack_steps(table.premiums)
        negative = np.bincount(row[amount < 0], minlength=len(table)) > 0
        faults.rows(table, negative, "premiums must be positive: the buyer pays them. A fee may have either sign.")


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
    csa = trades.csa.where(trades.csa != "", only.reindex(trades.netting_set, fill_value="").array)
    rows = pd.MultiIndex.from_frame(netting_sets[["netting_set", "csa"]])
    found = rows.get_indexer(pd.MultiIndex.from_arrays([trades.netting_set, csa]))
    faults.rows(
        trades,
        (found < 0) & ~unknown,
        lambda r: f'{r.netting_set} has no csa "{r.csa}". {suggest(r.csa, netting_sets.csa[names == r.netting_set])}',
    )
    faults.raise_any()
    return found
