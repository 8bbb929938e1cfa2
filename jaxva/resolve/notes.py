"""What a user should know of how a valid book was understood."""

import numpy as np

from jaxva.book.credit import CDS
from jaxva.book.doubts import doubts_on
from jaxva.book.holidays import amended
from jaxva.book.netting import has_minimum_transfer
from jaxva.core.arrays import NONE
from jaxva.core.errors import some_of
from jaxva.products.calendars import last_listed_years
from jaxva.products.flows import BERMUDAN
from jaxva.products.linear import direction
from jaxva.resolve.agreements import in_force
from jaxva.resolve.model_doubts import model_doubts
from jaxva.resolve.proofs import market_doubts
from jaxva.resolve.quoted_options import quoted_option_doubts, quoted_option_notes
from jaxva.resolve.resolved import Resolved
from jaxva.resolve.unused import unused_inputs

_FEWEST_STEPS = 6  # of the grid in a netting set's life, below which its last step is a large part of the whole


def warnings_on(resolved: Resolved) -> tuple[str, ...]:
    """The doubts on a valid book that need no simulation. `check` gives them, and so does every other command."""
    found = [*doubts_on(resolved.book), *resolved.portfolio.doubts]
    found += [*market_doubts(resolved.today, resolved.market, resolved.book), *_far_off_on_the_grid(resolved)]
    found += [*quoted_option_doubts(resolved), *model_doubts(resolved.book, resolved.universe, resolved.portfolio)]
    return tuple(dict.fromkeys(found))


def notes_on(resolved: Resolved) -> tuple[str, ...]:
    book, table = resolved.book, resolved.agreements.table
    triggered = (
        in_force(table, column, book) for column in ("trigger_counterparty", "trigger_bank", "rehypothecation_trigger")
    )
    groups = {
        "These names have no quotes and take a proxy curve": [
            f"{name} ({curve})" for name, curve in resolved.names.items() if name != curve
        ],
        "These credit default swaps have a tenor and no start, so they are traded today": book.trades.trade_id[
            (book.trades.type == CDS) & book.trades.start.isna() & (book.trades.tenor != "")
        ],
        "These swaps buy protection from a seller that never defaults together with the name, which understates the "
        "CVA where the two are linked": book.trades.trade_id[
            (book.trades.type == CDS) & (book.trades.side == "buy") & (resolved.portfolio.last > 0)
        ],
        "These trades have matured and are worth 0": book.trades.trade_id[resolved.portfolio.last == 0],
        "These netting sets have a rating trigger in force today, with ratings read as whole grades": (
            table.netting_set[np.any(list(triggered), axis=0)]
        ),
        "The exposure profiles of these netting sets are approximate, as they follow a minimum transfer amount or "
        "initial margin on the grid's dates only. Their adjustments and peaks follow it daily, "
        "and need no action": table.netting_set[
            (
                (has_minimum_transfer(table) & (table.call_frequency == ""))
                | ((table.initial_margin != "") & (table.mpor_days > 0))
            )
            & (resolved.daily_timeline is not None)
        ],
    }
    found = [f"{what}: {some_of(sorted(set(names)))}." for what, names in groups.items() if len(names)]
    found += [*_paid_today(resolved), *_holidays_run_out(resolved), *quoted_option_notes(resolved)]
    return tuple(dict.fromkeys([*book.notes, *found, *unused_inputs(resolved)]))


def _holidays_run_out(resolved: Resolved) -> list[str]:
    """The calendars on which some trade goes on past the last year whose holidays are all known."""
    settings = resolved.book.settings
    trades = resolved.book.trades[resolved.portfolio.last > 0]
    found = {}
    for column in ("calendar", "calendar2", "index", "index2"):
        for name, end in trades.end.groupby(trades[column]).max().drop("", errors="ignore").items():
            calendar = settings.indices[str(name)].calendar if column.startswith("index") else str(name)
            years = last_listed_years(amended(calendar, settings.calendars))
            found |= {market: year for market, year in years.items() if end.year > year}
    return [
        f"The holidays of {market} are known up to {year}, and some trades end later. Those years have only its fixed "
        f'holidays. Add the others under [calendar."{market}"] in book.toml.'
        for market, year in sorted(found.items())
    ]


def _paid_today(resolved: Resolved) -> list[str]:
    """What is paid today is no part of a value. For an option that settles today, that can be most of it."""
    book, portfolio, curves = resolved.book, resolved.portfolio, resolved.today.curves
    flows, gates = portfolio.flows, portfolio.gates
    due = np.flatnonzero((gates.day == 0) & ~gates.physical)
    expiring = book.trades[
        book.trades.type.isin(("fx_option", "option"))
        & (book.trades.expiry == str(book.settings.today))
        & ~(book.trades.end > book.settings.today)
    ]
    found = []
    if len(due):
        worth = np.bincount(flows.trade, np.where(flows.gate != NONE, curves.present_value(flows), 0), len(book.trades))
        for gate in due[worth[gates.trade[due]] > 0]:
            trade = gates.trade[gate]
            later = " unless waiting is worth more" if gates.style[gate] == BERMUDAN else ""
            found.append((book.trades.trade_id[trade], gates.sign[gate] * worth[trade], later))
    if len(expiring):
        spot = np.append(curves.spot, 0)
        first, second, underlying = (
            spot[resolved.universe.asset(expiring[name])] for name in ("currency", "currency2", "underlying")
        )
        call = np.where(
            expiring.type == "option",
            expiring.notional * (underlying - expiring.strike * first),
            expiring.notional * first - expiring.notional2 * second,
        )
        paid = direction(expiring) * np.maximum(np.where(expiring.option == "call", call, -call), 0)
        found += [(name, amount, "") for name, amount in zip(expiring.trade_id, paid, strict=True) if amount]
    listed = some_of([f"{name} ({amount:,.0f}{later})" for name, amount, later in found])
    text = "These options are exercised for cash today. The amount counts as paid, and so is not in their value"
    return [f"{text}, in {book.settings.base_currency}: {listed}."] if found else []


def _far_off_on_the_grid(resolved: Resolved) -> list[str]:
    """Under `integration = "grid"`: the netting sets whose trapezoid sums can be told to be far from the integrals."""
    table, flows, grid = resolved.agreements.table, resolved.portfolio.flows, resolved.timeline.grid
    if resolved.daily_timeline is not None or (np.diff(grid) == 1).all():
        return []
    last = resolved.set_last[table.set.to_numpy()]
    short = (last > 0) & (np.searchsorted(grid, last) < _FEWEST_STEPS)
    # A payment leaves a spike of exposure for one margin period. The grid misses it, or takes it for a whole step.
    period, owner = np.where(table.cohort >= 0, table.mpor_days, 0), resolved.agreement[flows.trade]
    owner, day = owner[period[owner] > 0], flows.leaves[period[owner] > 0]
    covered = np.concatenate([[0], np.cumsum(np.gradient(grid))])
    counted = covered[np.searchsorted(grid, day + period[owner])] - covered[np.searchsorted(grid, day)]
    seen, true = (np.bincount(owner, days, len(table)) for days in (counted, period[owner]))
    reasons = {
        f"end within {_FEWEST_STEPS} steps": short,
        "have spikes after payments that the grid misses or overweighs": (seen > 2 * true) | (2 * seen < true),
        "have a minimum transfer amount and calls only near grid dates": has_minimum_transfer(table)
        & (table.call_frequency == ""),
        "have initial margin that is not lagged, and does not lower dva": table.initial_margin != "",
    }
    return [
        f'Sums on the grid may be far from the integrals over time, which integration = "continuous" gives. '
        f"These netting sets {reason}: {some_of(sorted(set(table.netting_set[holds])))}."
        for reason, holds in reasons.items()
        if holds.any()
    ]
