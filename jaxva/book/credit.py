"""Credit indices, and what must hold of credit default swaps and bonds."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxva.book.inflation import BUILT_IN
from jaxva.book.io.section import Section, is_number
from jaxva.core.errors import Faults
from jaxva.core.tenors import resolve

if TYPE_CHECKING:
    from jaxva.book.settings import Settings

CDS, BOND, BOND_FORWARD = CREDIT_TYPES = ("cds", "bond", "bond_forward")
Constituents = Mapping[str, Mapping[str, float]]  # each credit index's names, with their shares of its notional

LINKER_TERMS = {"observation_lag": "3M", "interpolated": "yes"}  # of bonds on every built-in index, unlike its swaps
_NEW_GILTS = pd.Timestamp("2005-09-01")
_HIGHEST_PRICE = 10.0  # of a bond, for a unit of notional


def read_credit_indices(section: Section) -> Constituents:
    """`[credit.indices]`: each is a list of names with equal weights, or a table of names and weights."""
    indices = {}
    for index in section.values:
        given = section.raw(index)
        if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
            given = dict.fromkeys(given, 1 / len(given)) if given and len(set(given)) == len(given) else {}
        if not (isinstance(given, Mapping) and given and all(is_number(own, 0, 1) for own in given.values())):
            section.fault(index, 'must be different names, as in ["A", "B"], or weights, as in { A = 0.6, B = 0.4 }.')
        elif sum(given.values()) > 1 + 1e-6:
            section.fault(index, f"has weights that add up to {sum(given.values()):g}. Give shares of 1.")
        elif set(given) & set(section.values):
            section.fault(index, "holds another index. List that one's names instead.")
        else:
            indices[index] = dict(given)
    return indices


def single_names(trades: pd.DataFrame, indices: Constituents) -> pd.DataFrame:
    """A row for each trade and name that it depends on, under the trade's label. An index's notional is shared out."""
    named = trades[trades.name != ""]
    if not named.name.isin(list(indices)).any():
        return named
    shares = named.name.map(lambda name: list(indices.get(name, {name: 1.0}).items())).explode()
    names, weights = zip(*shares, strict=True)
    rows = named.loc[shares.index]
    return rows.assign(name=list(names), notional=rows.notional * np.array(weights))


def check_credit_swaps(swaps: pd.DataFrame, settings: "Settings", faults: Faults) -> None:
    """Report what cannot hold among the columns of credit default swaps."""
    today = settings.today
    faults.rows(swaps, swaps.end.isna() == (swaps.tenor == ""), "give a cds either its end or its tenor, such as 5Y.")
    is_tenor = np.array([resolve(text, today) is not None for text in swaps.tenor], bool)
    faults.rows(swaps, (swaps.tenor != "") & ~is_tenor, "tenor must be such as 5Y, or a date.")
    faults.rows(swaps, swaps.start > today, "start is a cds's trade date. One that starts later is not supported.")
    undated = swaps.start.isna() & (swaps.tenor == "") & (swaps.upfront.fillna(0) != 0)
    faults.rows(swaps, undated, "upfront needs start, the trade date.")
    faults.rows(swaps, swaps.rate < 0, "rate, the running coupon, cannot be negative.")
    faults.rows(swaps, swaps.upfront.abs() > 1, "upfront is a share of the notional. Write the unit, as in 2.5%.")


def check_bonds(bonds: pd.DataFrame, settings: "Settings", faults: Faults) -> None:
    """Report what cannot hold among the columns of bonds, and of forwards on them."""
    floats = bonds["index"] != ""
    faults.rows(bonds, floats == bonds.rate.notna(), "give a bond either rate or index.")
    faults.rows(bonds, ~floats & ((bonds.spread.fillna(0) != 0) | (bonds.spread_steps != "")), "spread needs index.")
    faults.rows(bonds, floats & (bonds.rate_steps != ""), "rate_steps needs rate.")
    undated = ((bonds.frequency == "") & (bonds.period_ends == "")) | (bonds.day_count == "")
    faults.rows(bonds, undated & (bonds.rate.fillna(0) != 0), "a fixed coupon needs frequency and day_count.")
    faults.rows(
        bonds, bonds.name.isin(list(settings.credit_indices)), "a bond has one issuer, and its name is a credit index."
    )
    faults.rows(
        bonds,
        (bonds.deflation_floor == "yes") & ((bonds.name != "") | (bonds.type == BOND_FORWARD)),
        "a deflation_floor is not supported on a bond with an issuer's name, or on a forward. Clear one of them.",
    )
    forwards = bonds[bonds.type == BOND_FORWARD]
    late = pd.to_datetime(forwards.expiry.str[-10:], format="%Y-%m-%d", errors="coerce") >= forwards.end
    faults.rows(forwards, late, "expiry, the day of delivery, must be before end, the bond's maturity.")
    message = "strike is the price paid for a unit of notional, with accrued interest. Write 101.5 as 1.015."
    faults.rows(forwards, (forwards.strike <= 0) | (forwards.strike > _HIGHEST_PRICE), message)


def is_linker(trades: pd.DataFrame) -> pd.Series:
    """Which trades are bonds on a built-in inflation index, or forwards on them."""
    return trades.type.isin((BOND, BOND_FORWARD)) & trades.inflation_index.isin(list(BUILT_IN))


def refuse_old_gilts(linkers: pd.DataFrame, faults: Faults) -> None:
    """Those that leave their terms blank."""
    blank = (linkers[list(LINKER_TERMS)] == "").any(axis=1)
    old = (linkers.inflation_index == "GBP-RPI") & (linkers.start < _NEW_GILTS) & blank
    message = (
        "gilts from before September 2005 have a lag of 8M and no interpolation. Give observation_lag and interpolated."
    )
    faults.rows(linkers, old, message)
