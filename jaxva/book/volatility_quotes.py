"""The rows of market.csv that quote volatilities: their kinds, and what each has in its `term` column."""

import re
from decimal import Decimal

import pandas as pd

from jaxva.book.inflation import OPTION_KINDS
from jaxva.core.errors import Faults
from jaxva.core.tenors import parse_tenor

SWAPTION_KINDS = ("swaption_vol", "swaption_lognormal_vol")
CAP_KINDS = ("cap_vol", "cap_lognormal_vol")
STRUCK_KINDS = (*CAP_KINDS, *OPTION_KINDS)  # their term is a strike
SHIFT_KINDS = ("swaption_shift", "cap_shift")
NORMAL_KINDS = (SWAPTION_KINDS[0], CAP_KINDS[0])
RATE_OPTION_KINDS = (*SWAPTION_KINDS, *CAP_KINDS, *SHIFT_KINDS)
VOLATILITY_KINDS = (*SWAPTION_KINDS, *CAP_KINDS, "fx_vol", "vol")

_STRIKE = re.compile(r"'?([+-]?(?:\d{1,9}[.,]?\d{0,18}|[.,]\d{1,18})(?:E[+-]?\d)?)\s*(%|BPS?)?")
_PER_CENT = {None: Decimal(100), "%": Decimal(1), "BP": Decimal("0.01"), "BPS": Decimal("0.01")}
_LARGEST_BARE_STRIKE = 25  # per cent: above this, a number with no unit was probably meant to have one


def plain_strike(text: str) -> str | None:
    """A strike such as `0.025`, `2.5 %` or `250bp`, spelled `2.5%`. None if the text is no plausible strike."""
    match = _STRIKE.fullmatch(text.strip().upper())
    if match is None:
        return None
    per_cent = Decimal(match[1].replace(",", ".")) * _PER_CENT[match[2]]
    if not -20 <= per_cent <= (100 if match[2] else _LARGEST_BARE_STRIKE - Decimal("1e-9")):
        return None
    return f"{round(float(per_cent), 8) + 0.0:.10g}%"


def strikes_of(quotes: pd.DataFrame) -> pd.Series:
    """The strikes of some cap quotes that have been read, as decimals."""
    return quotes.term.str.removesuffix("%").astype(float) / 100


def checked_terms(table: pd.DataFrame, faults: Faults) -> pd.Series:
    """The market's `term` column, with each cap's strike spelled one way. Bad rows of rate options are faults."""
    kind = table.kind
    if not kind.isin((*RATE_OPTION_KINDS, *STRUCK_KINDS)).any():
        return table.term
    readable = table.term.map(lambda term: any(parse_tenor(term) or ())).astype(bool)
    on_a_swap = kind.isin(SWAPTION_KINDS) | ((kind == "swaption_shift") & (table.term != ""))
    faults.rows(table, on_a_swap & ~readable, lambda r: f'term "{r.term}" must be the length of the swap, such as 10Y.')
    faults.rows(table, (kind == "cap_shift") & (table.term != ""), "cap_shift takes no term. Leave it blank.")
    cap = kind.isin(STRUCK_KINDS)
    strikes = table.term[cap].map(plain_strike).reindex(table.index)
    faults.rows(
        table,
        cap & strikes.isna(),
        lambda r: f'term "{r.term}" must be the cap\'s strike, such as 0.03 or 3%. At the money, give the rate.',
    )
    for (normal, lognormal), shift in zip((SWAPTION_KINDS, CAP_KINDS), SHIFT_KINDS, strict=True):
        mixed = (kind == lognormal) & table.name.isin(table.name[kind == normal])
        faults.rows(
            table[mixed].drop_duplicates("name"),
            slice(None),
            lambda r, other=normal: f"{r.name} has both {other} and {r.kind} quotes. Keep one kind.",
        )
        idle = (kind == shift) & ~table.name.isin(table.name[kind == lognormal])
        faults.rows(table, idle, lambda r, own=lognormal: f"{r.name} has no {own} quotes to shift. Remove this row.")
    by_length = table.name[(kind == "swaption_shift") & (table.term != "")]
    twice = (kind == "swaption_shift") & (table.term == "") & table.name.isin(by_length)
    faults.rows(table, twice, lambda r: f"{r.name} has shifts by term too. Give this one a term, or remove it.")
    return table.term.mask(strikes.notna(), strikes).astype(str)
