"""What the commands show in the terminal."""

from collections.abc import Container, Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

HEADLINES = ("npv", "ucva", "dva", "fva", "mva", "kva")


def show_table(table: "pd.DataFrame", title: str = "", amounts: Container[str] = ()) -> None:
    """Numbers stand to the right, and so do the columns of text that are `amounts`."""
    import pandas as pd
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from jaxva.report.words import readable

    shown = Table(box=box.SIMPLE_HEAD)
    for name, column in table.items():
        numeric = name in amounts or pd.api.types.is_numeric_dtype(column)
        shown.add_column(Text(str(name)), justify="right" if numeric else "left", overflow="fold")
    for row in table.itertuples(index=False):
        shown.add_row(*(Text(readable(cell)) for cell in row))
    show_lines([title] if title else [])
    Console().print(shown)


def show_lines(lines: Iterable[str]) -> None:
    for line in lines:
        print(line)
