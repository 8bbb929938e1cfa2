"""Sums from units and netting sets up to the levels that results are reported at."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxva.resolve.agreements import Agreements

LEVELS = ("book", "funding_set", "counterparty", "netting_set")


class Level(NamedTuple):
    """The names at one level, and which of them each unit, netting set and funding set adds to.

    `funding` is None below the funding set, where pooled metrics do not exist.
    """

    names: list[str]
    unit: Int[np.ndarray, " unit"]
    set: Int[np.ndarray, " set"]
    funding: Int[np.ndarray, " funding"] | None

    def add(self, members: Any, values: Float[np.ndarray, "... member"]) -> Float[np.ndarray, "... name"]:
        sums = np.zeros((len(self.names), *values.shape[:-1]))
        np.add.at(sums, members, np.moveaxis(values, -1, 0))
        return np.moveaxis(sums, 0, -1)


def levels_of(agreements: Agreements) -> dict[str, Level]:
    funding = pd.DataFrame({"funding_set": agreements.funding_sets})

    def level(column: str) -> Level:
        units, sets, pools = (table.assign(book="book") for table in (agreements.units, agreements.sets, funding))
        names = pd.Index(sorted(set(units[column])))
        pooled = names.get_indexer(pools[column]) if column in pools else None
        return Level(list(names), names.get_indexer(units[column]), names.get_indexer(sets[column]), pooled)

    return {column: level(column) for column in LEVELS}
