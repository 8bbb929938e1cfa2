from pathlib import Path
from typing import Annotated

import typer

import jaxva
from jaxva.cli.display import show_table
from jaxva.cli.options import OUT, Out


def command(
    trades: Annotated[Path, typer.Argument(metavar="TRADES.csv", help="Plain descriptions of trades, one to a row.")],
    netting_sets: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Collateral and margin terms, by netting set.")
    ] = None,
    out: Out = OUT,
) -> None:
    """Exposure at default under SA-CCR, from descriptions of trades and with no simulation."""
    from jaxva.api.publish import write_work
    from jaxva.report.ownership import sole_writer

    with sole_writer(out):
        table = jaxva.sa_ccr(trades, netting_sets)
        write_work("sa_ccr", {"sa_ccr": table}, {}, out, None, (trades, netting_sets))
    show_table(table.iloc[:, :5], f"SA-CCR, in full in {out / 'sa_ccr.csv'}")
