"""The shapes h(t) in which the bank's own spread is moved, each as its value on every day."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxva.book import cells
from jaxva.book.io.table import Schema, Source, read_table
from jaxva.book.settings import Settings
from jaxva.core.errors import BookError, Faults
from jaxva.core.tenors import DAYS_A_YEAR, days_from, resolve

PARALLEL, UNNAMED = "parallel", "custom"
SHAPES = Schema("shapes", {"shape": cells.TEXT, "tenor": cells.CODE, "value": cells.AMOUNT}, ("tenor", "value"))
_LADDER = tuple(f"{years}Y" for years in (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 100, 250))

Function = Callable[[Float[np.ndarray, " day"]], Any]  # of the time in years
Shapes = Source | Function | Mapping[str, Function]
Daily = dict[str, Float[np.ndarray, " day"]]


def read_shapes(buckets: Sequence[str], shapes: Shapes | None, settings: Settings, days: int) -> Daily:
    """Over the next `days`: the parallel shift, the buckets and the user's own shapes."""
    usual = {PARALLEL: np.ones(days)} | _buckets(buckets, settings, days)
    if shapes is None:
        return usual
    if callable(shapes) and not isinstance(shapes, pd.DataFrame):
        shapes = {UNNAMED: shapes}
    own = _from_functions(shapes, days) if isinstance(shapes, Mapping) else _from_table(shapes, settings, days)
    if taken := sorted(own.keys() & usual.keys()):
        raise BookError(f'The shape "{taken[0]}" has the name of the parallel shift or of a bucket. Rename it.')
    return usual | own


def _day(tenor: str, settings: Settings) -> int:
    """0 for what is not a future date."""
    date = resolve(tenor, settings.today)
    return 0 if date is None else max(int(days_from(settings.today, date)), 0)


def _buckets(tenors: Sequence[str], settings: Settings, days: int) -> Daily:
    """Each is 1 from the end of the one before to its own. The usual ones reach just past the grid."""
    ends = {_day(tenor, settings): tenor.strip().upper() for tenor in tenors or _LADDER}
    if 0 in ends:
        raise BookError(f'The bucket "{ends[0]}" must be a tenor, such as 5Y, or a future date.')
    order = sorted(ends)
    bucket = np.searchsorted(order, np.arange(days), side="right")
    return {ends[end]: (bucket == k).astype(float) for k, end in enumerate(order) if tenors or k <= bucket[-1]}


def _from_functions(functions: Mapping[str, Function], days: int) -> Daily:
    midday, found = (np.arange(days) + 0.5) / DAYS_A_YEAR, {}
    for name, function in functions.items():
        values = np.asarray(function(midday), float)
        if values.shape not in ((), (days,)) or not np.isfinite(values).all():
            raise BookError(f'The shape "{name}" must give one finite number for each of an array of times.')
        found[name] = np.broadcast_to(values, days)
    return found


def _from_table(source: pd.DataFrame | str | Path, settings: Settings, days: int) -> Daily:
    """A value is flat up to its tenor, and beyond the last, like a hazard rate."""
    faults = Faults()
    table = read_table(source, SHAPES, settings, faults)
    if table.empty and not faults.messages:
        faults.add("The table of shapes has no rows. Add a tenor and a value.")
    table = table.assign(name=table["shape"].replace("", UNNAMED), day=[_day(tenor, settings) for tenor in table.tenor])
    faults.rows(table, table.day == 0, lambda r: f'tenor "{r.tenor}" must be a tenor, such as 5Y, or a future date.')
    twice = table.duplicated(["name", "day"]) & (table.day > 0)
    faults.rows(table, twice, lambda r: f"{r.name} has two values for {r.tenor}. Keep one.")
    faults.raise_any()
    return {
        str(name): rows.value.to_numpy()[np.searchsorted(rows.day.to_numpy()[:-1], np.arange(days), side="right")]
        for name, rows in table.sort_values("day").groupby("name")
    }
