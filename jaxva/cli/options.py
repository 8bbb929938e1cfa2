"""The arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

BookPath = Annotated[Path, typer.Argument(metavar="BOOK", help="The book's folder.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder that the results go to.")]
Paths = Annotated[int | None, typer.Option(help="The number of paths, in place of the book's.")]
Seed = Annotated[int | None, typer.Option(help="The random seed, in place of the book's.")]
OUT = Path("out")


Resume = Annotated[bool, typer.Option("--resume", help="Go on from the batches that a killed command left in DIR.")]


Integration = Annotated[
    str | None, typer.Option(metavar="HOW", help="continuous, over all days; or grid, for trapezoid sums on its dates.")
]
