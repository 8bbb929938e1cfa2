from pathlib import Path
from typing import Annotated

import typer

from jaxva.api.example import example, writers
from jaxva.cli.display import show_lines


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"One of: {', '.join(writers())}.")],
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="A new or empty folder; NAME by default.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The same as DIR.")] = None,
    trades: Annotated[int | None, typer.Option(help="The size of a generated book.")] = None,
    counterparties: Annotated[int | None, typer.Option(help="The size of a generated book.")] = None,
) -> None:
    """Write a synthetic book to start from."""
    written = example(name, folder or out or name, trades=trades, counterparties=counterparties)
    show_lines([f"Wrote the synthetic book {name}. Next: jaxva run {written} --out out"])
