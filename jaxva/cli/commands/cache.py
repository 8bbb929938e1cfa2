from typing import Annotated

import typer

from jaxva.cli.display import show_lines
from jaxva.core import cache


def command(clear: Annotated[bool, typer.Option("--clear", help="Delete all that it holds.")] = False) -> None:
    """Show the cache of compiled code, or clear it."""
    if (folder := cache.location()) is None:
        show_lines([f"Compiled code is not kept. Set {cache.SETTING} to a folder to keep it."])
        return
    if clear:
        cache.shrink_to(0)
    sizes = cache.entries().values()
    size = f"{len(sizes):,} entries, {sum(sizes) / 1e6:,.1f} MB of at most {cache.limit() / 1e6:,.0f} MB"
    show_lines([f"Compiled code is kept in {folder}: {size}."])
    if cache.usable_folder() is None:
        show_lines(["It is not used: the folder must be your own, and closed to writing by anybody else."])
