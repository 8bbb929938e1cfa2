from pathlib import Path
from typing import Annotated

import typer

import jaxva
from jaxva.cli.display import show_lines
from jaxva.cli.options import OUT, Out


def command(
    files: Annotated[list[Path], typer.Argument(metavar="XML", help="ORE's portfolio and netting set files.")],
    out: Out = OUT,
) -> None:
    """Turn ORE's XML into trades.csv and netting_sets.csv, and list what cannot be carried over."""
    result = jaxva.import_ore(*files, out=out)
    info = result.info
    show_lines(f"{row.file}, {row.name}: {row.action}. {row.reason}" for row in result.unsupported.itertuples())
    show_lines(
        [
            f"Trades read: {info['read']:,}, of which left out: {info['left_out']:,}. The tables are in {out}.",
            "Add book.toml, market.csv and any fixings.csv, and then run `jaxva check`.",
        ]
    )
