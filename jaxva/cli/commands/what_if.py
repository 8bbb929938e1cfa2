from pathlib import Path
from typing import Annotated

import typer

import jaxva
from jaxva.cli.cluster import on_a_cluster
from jaxva.cli.display import show_lines, show_table
from jaxva.cli.options import OUT, Integration, Out, Resume

_SHOWN = 20  # candidates


@on_a_cluster
def command(
    run_dir: Annotated[Path, typer.Argument(metavar="RUN_DIR", help="The folder that `jaxva run` wrote.")],
    trades: Annotated[
        Path | None, typer.Argument(metavar="TRADES.csv", help="Trades to add; an action column removes or moves them.")
    ] = None,
    out: Out = OUT,
    remove: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="A trade to take out. May be repeated.")
    ] = None,
    netting_sets: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Netting sets that are new, or whose CSA changes.")
    ] = None,
    against: Annotated[
        list[str] | None,
        typer.Option(metavar="SET", help="Try the trades in this netting set, or in all. May be repeated."),
    ] = None,
    break_even: Annotated[bool, typer.Option(help="Solve for the rate that leaves nothing to charge.")] = True,
    compare: Annotated[bool, typer.Option(help="Also price the change without thresholds and without netting.")] = True,
    integration: Integration = None,
    resume: Resume = False,
) -> None:
    """Price a change to the book against a finished run, on that run's paths."""
    result = jaxva.what_if(
        run_dir,
        trades,
        remove=remove or (),
        netting_sets=netting_sets,
        against=against or (),
        break_even=break_even,
        compare=compare,
        out=out,
        integration=integration,
        resume=resume,
    )
    info, change = result.info, result.incremental
    prices = result.transfer_prices.filter(
        ["candidate", "scheme", "transfer_price", "stderr", "bp_a_year", "break_even_rate"]
    )
    if "break_even_rate" in prices:
        prices["break_even_rate"] = prices.break_even_rate.map("{:.6f}".format, na_action="ignore").fillna("")
    if info["candidates"] == 1:
        title = (
            f"The change in the book on {info['valuation_date']}, in {info['base_currency']}: paths {info['paths']:,}"
        )
        show_table(change.loc[change.level == "book", ["metric", "value", "stderr"]], title)
        show_table(prices, "What to charge")
    else:
        cheapest = prices[prices.scheme == "fva_fda"].nsmallest(_SHOWN, "transfer_price").drop(columns="scheme")
        show_table(
            cheapest, f"The cheapest of {info['candidates']:,} candidates under fva_fda, in {info['base_currency']}"
        )
    show_lines([*info["notes"], f"Results are in {out}, after {info['seconds']['total']:.1f} s."])
