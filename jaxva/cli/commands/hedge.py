from pathlib import Path
from typing import Annotated

import typer

import jaxva
from jaxva.cli.cluster import on_a_cluster
from jaxva.cli.display import show_lines, show_table
from jaxva.cli.options import OUT, BookPath, Integration, Out, Paths, Resume, Seed
from jaxva.core.defaults import HEDGED_METRIC


@on_a_cluster
def command(
    book: BookPath,
    hedges: Annotated[Path, typer.Argument(metavar="HEDGES", help="The table of candidate swaps, forwards and CDS.")],
    metric: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="The metric to hedge, ucva by default. Repeat to hedge several as one."),
    ] = None,
    covariance: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The quotes' moves: quote,quote2,deviation,correlation.")
    ] = None,
    aversion: Annotated[
        float, typer.Option(help="Against costs: what removing all risk is worth, in standard deviations.")
    ] = 1.0,
    out: Out = OUT,
    paths: Paths = None,
    seed: Seed = None,
    integration: Integration = None,
    resume: Resume = False,
) -> None:
    """Find the notionals of candidate hedges that leave a metric with the least variance."""
    result = jaxva.hedge(
        book,
        hedges,
        metric or HEDGED_METRIC,
        covariance=covariance,
        aversion=aversion,
        paths=paths,
        seed=seed,
        out=out,
        integration=integration,
        resume=resume,
    )
    show_table(
        result.hedge_notionals,
        f"The hedge of {', '.join(metric or [HEDGED_METRIC])}. A negative notional is the other side",
    )
    show_table(result.hedge_risk, f"Standard deviation of the gain, in {result.info['base_currency']}")
    show_lines([*result.info["notes"], f"Results are in {out}."])
