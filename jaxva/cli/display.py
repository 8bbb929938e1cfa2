"""What the commands show in the terminal."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import Progress as Bar
from rich.table import Table
from rich.text import Text

from jaxva.engine.runner import Progress
from jaxva.report.words import readable

HEADLINES = ("npv", "ucva", "dva", "fva", "mva", "kva")


@contextmanager
def progress_bar(title: str) -> Iterator[Progress]:
    """Shown only on a terminal, and gone when the work is."""
    console = Console(stderr=True)
    with Bar(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def show_table(table: pd.DataFrame, title: str = "") -> None:
    shown = Table(box=box.SIMPLE_HEAD)
    for name, column in table.items():
        shown.add_column(
            Text(str(name)), justify="right" if pd.api.types.is_numeric_dtype(column) else "left", overflow="fold"
        )
    for row in table.itertuples(index=False):
        shown.add_row(*(Text(readable(cell)) for cell in row))
    show_lines([title] if title else [])
    Console().print(shown)


def show_lines(lines: Iterable[str]) -> None:
    for line in lines:
        print(line)
