"""A user's own payoffs, resolved: every observation is one sum of flows over another."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxva.book.load import Book
from jaxva.book.payoffs import script_of
from jaxva.book.script import Request, Script
from jaxva.core.arrays import join, take
from jaxva.core.errors import BookError, Faults, suggest
from jaxva.core.tenors import parse_tenor
from jaxva.products.calendars import advance
from jaxva.products.flows import NO_FLOWS, SCRIPTED, Cashflows, ExerciseDates, make_flows, make_gates
from jaxva.products.legs import resolve_legs
from jaxva.products.linear import direction, swap_legs
from jaxva.products.universe import RiskFactors


class Scripted(NamedTuple):
    """A user's payoff with its observations written as flows.

    Observation k is the value, on its day, of the flows whose `trade` is 2k over that of those with 2k + 1.

    `assets` are those that matter, and the payoff's currency is the first. `units` pay the notional on the day of
    each payment and then of each chance to exercise. If it `remembers`, exercise depends on earlier observations.
    """

    gate: Int[np.ndarray, ""]
    script: Script
    assets: Int[np.ndarray, " asset"]
    flows: Cashflows
    units: Cashflows
    paths: int
    remembers: bool = True


def resolve_payoffs(
    trades: pd.DataFrame, book: Book, universe: RiskFactors, first: int
) -> tuple[tuple[Scripted, ...], ExerciseDates]:
    """The payoffs that have not matured, and a gate for each, numbered from `first`."""
    faults, given = Faults(), {payoff.trade_id: payoff for payoff in book.payoffs}
    scripts = {number: script_of(given[name], book.settings) for number, name in trades.trade_id.items()}
    trades = trades[np.array([script.last > 0 for script in scripts.values()], bool)]

    def resolved(gate: int, row: pd.DataFrame) -> Scripted:
        script, asset, parts, count = scripts[row.index[0]], universe.asset(row.currency), [NO_FLOWS], 0
        for request in (request for request in script.requests if request.days):
            above, below = (_price if request.kind == "price" else _rate)(request, row, book, universe)
            parts += [side._replace(trade=2 * (count + side.trade) + k) for k, side in enumerate((above, below))]
            count += len(request.days)
        flows, days = join(parts), np.array([*script.payments, *script.chances])
        flows = take(flows, np.argsort(flows.trade, kind="stable"))
        units = make_flows(np.zeros(len(days)), asset, row.notional.iloc[0], days)
        assets = np.concatenate([asset, np.setdiff1d(flows.asset, asset)])
        return Scripted(np.array(gate), script, assets, flows, units, int(given[row.trade_id.iloc[0]].training_paths))

    payoffs = tuple(faults.attempt(resolved, first + k, trades.iloc[[k]]) for k in range(len(trades)))
    faults.raise_any()
    last, gate = [payoff.script.last for payoff in payoffs], first + np.arange(len(trades))
    return payoffs, make_gates(
        trades.index, last, SCRIPTED, universe.asset(trades.currency), direction(trades), False, gate
    )


def _price(request: Request, row: pd.DataFrame, book: Book, universe: RiskFactors) -> list[Cashflows]:
    pairs = {a + b: (a, b) for a in universe.currencies for b in universe.currencies if a != b}
    known = pairs | {name: (name, currency) for name, currency in universe.underlyings.items()}
    if request.name not in known:
        raise BookError(
            f'payoff {row.trade_id.iloc[0]}: "{request.name}" is not a price with both a quote and a model. '
            + (suggest(request.name, known) or "Add them to the book.")
        )
    days = np.array(request.days)
    return [make_flows(np.arange(len(days)), asset, 1.0, days) for asset in universe.asset(list(known[request.name]))]


def _rate(request: Request, row: pd.DataFrame, book: Book, universe: RiskFactors) -> list[Cashflows]:
    """A floating leg and its annuity. A simple rate is that of a swap with one period."""
    indices = book.settings.indices
    known = [name for name in universe.curves if name in indices and indices[name].currency in universe.currencies]
    if request.name not in known:
        raise BookError(
            f'payoff {row.trade_id.iloc[0]}: "{request.name}" is not an index with a curve and a model. '
            + suggest(request.name, known)
        )
    index = indices[request.name]
    start = advance(universe.today + np.array(request.days), index.spot_lag, index.calendar)
    end = (parse_tenor(request.term) or index.frequency).after(start)
    swaps = row.iloc[np.zeros(len(start), int)].reset_index(drop=True)
    swaps = swaps.assign(currency=index.currency, index=request.name, notional=1.0, rate=-1.0, start=start, end=end)
    if request.kind == "rate":
        swaps = swaps.assign(frequency="101Y", frequency2="101Y", day_count=index.day_count)
    legs = swap_legs(swaps, -np.ones(len(swaps)))
    return [resolve_legs(legs[(legs["index"] != "") == floats], book, universe).flows for floats in (True, False)]
