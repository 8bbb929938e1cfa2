from pathlib import Path
from typing import Annotated

import typer

import jaxva
from jaxva.cli.display import show_lines
from jaxva.cli.options import BookPath
from jaxva.core.errors import BookError


def command(
    book: BookPath,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the findings to this folder too.")] = None,
) -> None:
    """Find what is wrong with a book, without simulating it."""
    info = jaxva.check(book, out=out).info
    show_lines([*(f"Note: {note}" for note in info["notes"]), *(f"Warning: {text}" for text in info["warnings"])])
    if not info["ok"]:
        error = BookError(*info["faults"])
        for block in info["to_paste"]:
            error.add_note(f"\n{block.rstrip(chr(10))}")
        raise error
    show_lines([f"No faults in {book}. Trades: {info['trades']:,}."])
