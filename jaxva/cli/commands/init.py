from pathlib import Path
from typing import Annotated

import typer

import jaxva
from jaxva.cli.display import show_lines


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The book's folder. Nothing in it is overwritten.")],
    trades: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your own trades. All else that they need is written blank.")
    ] = None,
    valuation_date: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="For your own trades. Today by default.")
    ] = None,
    base_currency: Annotated[
        str | None, typer.Option(metavar="CCY", help="For your own trades. Their commonest by default.")
    ] = None,
    workbook: Annotated[bool, typer.Option("--workbook", help="Write the tables as one Excel workbook.")] = False,
) -> None:
    """Write a first book: a small one that runs as it is, or the one that your own trades need."""
    written = jaxva.init(folder, trades, valuation_date=valuation_date, base_currency=base_currency, workbook=workbook)
    from jaxva.book.folder import find_settings, read_toml

    settings = read_toml(find_settings(folder) or folder)
    show_lines(
        [
            f"Wrote {', '.join(path.name for path in written)} in {folder}.",
            f"The valuation date is {settings['valuation_date']}, and the base currency {settings['base_currency']}.",
            f"Its quotes are made up. Next: jaxva run {folder}"
            if settings.get("synthetic")
            else f"Fill in the blanks, as book.toml says, and the terms of any CSA. Next: jaxva check {folder}",
        ]
    )
