"""How the quotes move together, as a table of standard deviations and correlations."""

from typing import Any

import numpy as np
import pandas as pd

from jaxva.book import cells
from jaxva.book.io.table import Schema, Source, read_table
from jaxva.book.settings import Settings
from jaxva.core.errors import BookError, Faults

COVARIANCE = Schema(
    "covariance",
    {"quote": cells.TEXT, "quote2": cells.TEXT, "deviation": cells.AMOUNT, "correlation": cells.RATE},
    required=("quote",),
)


def read_covariance(source: Source, settings: Settings) -> pd.DataFrame:
    """A row has a quote and its deviation, or two quotes and their correlation.

    A DataFrame with the same quotes down and across is a covariance matrix.
    """
    matrix: Any = source
    if isinstance(source, pd.DataFrame) and len(matrix) and matrix.index.equals(matrix.columns):
        source = _from_matrix(matrix)
    faults = Faults()
    table = read_table(source, COVARIANCE, settings, faults)
    single = (table.quote2 == "") & table.deviation.notna() & table.correlation.isna()
    pair = (table.quote2 != "") & table.deviation.isna() & table.correlation.notna()
    faults.rows(table, ~single & ~pair, "give either a deviation, or quote2 and a correlation.")
    faults.rows(table, table.deviation < 0, lambda r: f"deviation is {r.deviation:g}, but cannot be negative.")
    faults.rows(table, table.correlation.abs() > 1, lambda r: f"correlation {r.correlation:g} is outside -1 to 1.")
    key = pd.Series([tuple(sorted(map(str.casefold, both))) for both in zip(table.quote, table.quote2, strict=True)])
    faults.rows(table, key.duplicated(), lambda r: f"{r.quote} {r.quote2}".strip() + " is given twice. Keep one.")
    faults.raise_any()
    return table


def _from_matrix(matrix: pd.DataFrame) -> pd.DataFrame:
    values, names = matrix.apply(pd.to_numeric, errors="coerce").to_numpy(float), matrix.index.to_numpy()
    if not np.allclose(values, values.T, atol=0) or (np.diag(values) < 0).any():
        raise BookError("A covariance matrix must be symmetric and of numbers, with no negative variance.")
    deviation = np.sqrt(np.diag(values))
    first, second = np.nonzero(np.triu(values, 1))
    correlation = np.round(values[first, second] / np.maximum(deviation[first] * deviation[second], 1e-300), 12)
    pairs = pd.DataFrame({"quote": names[first], "quote2": names[second], "correlation": correlation})
    return pd.concat([pd.DataFrame({"quote": names, "deviation": deviation}), pairs], ignore_index=True)
