"""What a user should know of how a valid book was understood."""

import numpy as np
from jaxtyping import Bool

from jaxva.book.errors import some_of
from jaxva.engine.resolved import Resolved
from jaxva.products.agreements import in_force

_OVERWEIGHT = 3  # times the length of their own margin periods, from which the days given to payments are worth a note


def notes_on(resolved: Resolved) -> tuple[str, ...]:
    book, table = resolved.book, resolved.agreements.table
    triggered = (
        in_force(table, column, book) for column in ("trigger_counterparty", "trigger_bank", "rehypothecation_trigger")
    )
    groups = {
        "These names have no quotes and take a proxy curve": [
            f"{name} ({curve})" for name, curve in resolved.names.items() if name != curve
        ],
        "These trades have matured and are worth 0": book.trades.trade_id[resolved.portfolio.last == 0],
        "These netting sets have a rating trigger in force today, with ratings read as whole grades": (
            table.netting_set[np.any(list(triggered), axis=0)]
        ),
        "These netting sets have payments just before grid dates, whose margin periods then count for whole steps. "
        "Check their credit adjustments on a finer grid": table.netting_set[_overweighted(resolved)],
    }
    found = [f"{what}: {some_of(sorted(set(names)))}." for what, names in groups.items() if len(names)]
    return tuple(dict.fromkeys([*book.notes, *found]))


def _overweighted(resolved: Resolved) -> Bool[np.ndarray, " agreement"]:
    """A payment leaves a spike of exposure for one margin period. The grid misses it, or takes it for a whole step."""
    table, flows, grid = resolved.agreements.table, resolved.portfolio.flows, resolved.timeline.grid
    period = np.where(table.cohort >= 0, table.mpor_days, 0)
    owner = resolved.agreement[flows.trade]
    kept = (period[owner] > 0) & (flows.leaves < resolved.set_last[table.set.to_numpy()[owner]])
    owner, day = owner[kept], flows.leaves[kept]
    date = np.searchsorted(grid, day)
    counted = np.gradient(grid)[date] * (grid[date] - day < period[owner])
    return np.bincount(owner, counted - _OVERWEIGHT * period[owner], len(table)) > 0
