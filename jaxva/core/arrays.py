"""Tables held as named tuples of equally long NumPy arrays."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Int

Table = TypeVar("Table", bound=tuple)
NONE = -1  # in a column of indices: there is none


def take(table: Table, rows: Any) -> Table:
    return type(table)(*(column[rows] for column in table))  # pyright: ignore[reportArgumentType]


def join(tables: Sequence[Table]) -> Table:
    return type(tables[0])(*(np.concatenate(columns) for columns in zip(*tables, strict=True)))


def pad(table: Table) -> Table:
    """Append rows of zeros up to a round length, so that tomorrow's book reuses today's compiled code."""
    length = len(table[0])
    unit = max(64, 2 ** (length.bit_length() - 4))
    extra = -length % unit
    return type(table)(*(np.pad(column, [(0, extra)] + [(0, 0)] * (column.ndim - 1)) for column in table))


def runs(counts: Int[np.ndarray, " owner"]) -> tuple[Int[np.ndarray, " item"], Int[np.ndarray, " item"]]:
    """For `counts[i]` items of each owner i: every item's owner, and its place among that owner's."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def ragged(rows: list[Any], fill: float = NONE, dtype: Any = np.int32) -> Int[np.ndarray, "row item"]:
    """Rows of different lengths as one array, at least one wide."""
    table = np.full((len(rows), max([1, *map(len, rows)])), fill, dtype)
    for place, row in zip(table, rows, strict=True):
        place[: len(row)] = row
    return table
