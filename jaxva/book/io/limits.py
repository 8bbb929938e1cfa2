"""The most that a book may hold. Each is checked before the memory that it guards is taken."""

from jaxva.core.errors import BookError

MAX_FILE_BYTES = 2**30  # a table's file, or a workbook or Parquet file once unpacked
MAX_XML_BYTES = 2**28
MAX_SETTINGS_BYTES = 2**23
MAX_ROWS = 5_000_000
MAX_COLUMNS = 4096
MAX_CELLS = 200_000_000
MAX_SHEET_CELLS = 40_000_000  # of the rectangle that holds a worksheet
MAX_COUPONS = 200_000_000
MAX_NESTING = 32


def within(count: int, limit: int, what: str, unit: str, remedy: str) -> None:
    """Refuse a count above its limit, with a message that gives both and the remedy."""
    if count > limit:
        raise BookError(f"{what} has {count:,} {unit}, and the limit is {limit:,}. {remedy}")


def check_shape(label: str, rows: int, columns: int, cells: int = MAX_CELLS) -> None:
    """Refuse a table with too many rows, columns or cells."""
    within(rows, MAX_ROWS, label, "rows", "Split the book.")
    within(columns, MAX_COLUMNS, label, "columns", "Remove those that are not needed.")
    within(rows * columns, cells, label, "cells", "Remove the rows and columns that are not needed.")
