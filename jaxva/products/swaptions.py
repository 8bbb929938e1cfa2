"""Swaptions: a swap's coupons, each waiting behind an exercise date."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxva.book.load import Book
from jaxva.core.arrays import join, take
from jaxva.core.errors import Faults
from jaxva.products.calendars import adjust
from jaxva.products.flows import BERMUDAN, SWAPTION, Cashflows, ExerciseDates, make_gates
from jaxva.products.legs import resolve_legs
from jaxva.products.linear import direction, swap_legs
from jaxva.products.universe import RiskFactors

_DAYS = 2**17  # more than any book spans, so that trade · _DAYS + day sorts by trade and then by day
_NEAR = 7  # days within which two dates were probably meant as one

Keys = Int[np.ndarray, " key"]


def resolve_swaptions(
    trades: pd.DataFrame, book: Book, universe: RiskFactors
) -> tuple[Cashflows, ExerciseDates, tuple[str, ...]]:
    """The flows of the swaps that European and Bermudan swaptions enter, and their exercise dates.

    Each coupon waits behind the last exercise date on or before its start. Past dates have lapsed.

    The texts are warnings on dates that fit the coupons badly.
    """
    legs = swap_legs(trades, np.where(trades.option == "receiver", 1.0, -1.0))
    sides = [resolve_legs(legs[(legs["index"] == "") == fixed], book, universe, unstarted=True) for fixed in (1, 0)]
    starts = [side.flows.trade.astype(np.int64) * _DAYS + side.begins for side in sides]
    flows, begins = join([side.flows for side in sides]), np.concatenate(starts)
    keys = _exercise_dates(trades, begins, book, universe)
    owner, day = np.divmod(keys, _DAYS)
    rows, first = trades.loc[owner], np.searchsorted(owner, owner)
    style = np.where(np.searchsorted(owner, owner, side="right") - first > 1, BERMUDAN, SWAPTION)
    gates = make_gates(
        owner, day, style, universe.asset(rows.currency), direction(rows), rows.settlement == "physical", first
    )
    gate = np.searchsorted(keys, begins, side="right") - 1
    flows = take(flows._replace(gate=gate.astype(np.int32)), (gate >= 0) & (owner[gate] == flows.trade))

    faults, doubts = Faults(), Faults()
    late = ~np.isin(np.searchsorted(owner, trades.index, side="right") - 1, flows.gate)
    faults.rows(trades, late, lambda r: f"no coupon starts on or after expiry {r.expiry[-10:]}. Give an earlier date.")
    faults.raise_any()
    rows = rows.assign(date=(universe.today + day).astype(str))[_ill_fitting(keys, starts)]
    doubts.rows(
        rows.drop_duplicates("trade_id"),
        slice(None),
        lambda r: (
            f"exercise on {r.date} just misses a coupon, or enters the two legs on different dates. Only coupons "
            "that start on or after it are entered. If that is not meant, move it to a start that the legs share."
        ),
    )
    return flows, gates, tuple(doubts.messages)


def _exercise_dates(trades: pd.DataFrame, begins: Keys, book: Book, universe: RiskFactors) -> Keys:
    """The exercise dates still to come, as sorted keys of trade and day.

    One on a holiday moves back to the last business day if a coupon starts then, as at the end of a month.
    """
    expiries = trades.expiry.str.split().explode()
    dates, owner = expiries.to_numpy(str).astype("datetime64[D]"), expiries.index.to_numpy()
    earlier, index = dates.copy(), trades["index"][owner].to_numpy()
    for name in set(index):
        earlier[index == name] = adjust(dates[index == name], book.settings.indices[name].calendar, "preceding")
    written, moved = (owner * _DAYS + universe.days(own) for own in (dates, earlier))
    return np.unique(np.where(np.isin(moved, begins), moved, written)[dates >= universe.today])


def _ill_fitting(keys: Keys, starts: list[Keys]) -> Bool[np.ndarray, " key"]:
    waits, missed = [], np.zeros(len(keys), bool)
    for own in starts:
        own = np.unique(np.concatenate([own, [-_DAYS, keys[-1] + _DAYS]]))
        following = np.searchsorted(own, keys)
        missed |= (keys - own[following - 1] <= _NEAR) & (own[following] - keys > _NEAR)
        waits.append(np.where(own[following] // _DAYS == keys // _DAYS, own[following] - keys, _DAYS))
    return missed | (np.abs(waits[0] - waits[1]) > _NEAR)
