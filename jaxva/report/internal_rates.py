"""The internal funding rates that the bank's issued bonds imply. Equations are those of Elices (2020)."""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxva.adjust.views.bonds import averages, lives
from jaxva.book.bonds import read_bonds
from jaxva.resolve.resolved import Resolved


def internal_rates(path: Path, resolved: Resolved) -> pd.DataFrame:
    """One row for each period in which neither the bonds outstanding nor the bank's intensity change.

    The financial area's balance, eq. 7, is zero at `accounting_rate`, eq. 8. If the bank cannot default it is
    eq. 10, and zero at `management_rate`, eq. 11.
    """
    bonds, universe = read_bonds(path, resolved.book.settings), resolved.universe
    layout, credit, days = resolved.market.credit, resolved.today.credit, lives(bonds, universe)
    curve = layout.curve[0]
    changes = layout.pillars.day[curve][layout.pillars.place[curve] >= 0][:-1]
    edges = np.union1d(days, changes[changes < days.max()])
    mean = averages(bonds, universe, edges[:-1])
    cds = (1 - credit.recovery[0]) * credit.intensity[curve, np.searchsorted(changes, edges[:-1], side="right")]
    columns = {
        "start": universe.today + edges[:-1],
        "end": universe.today + edges[1:],
        "outstanding": mean.outstanding,
        "ois_at_issue": mean.ois,
        "cds_at_issue": mean.cds,
        "liquidity_spread": mean.rate - mean.ois - mean.cds,
        "cds": np.asarray(cds),
        "accounting_rate": mean.rate - np.asarray(cds),
        "management_rate": mean.rate,
    }
    return pd.DataFrame(columns)[mean.outstanding > 0].reset_index(drop=True)
