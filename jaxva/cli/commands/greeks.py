from typing import Annotated

import typer

import jaxva
from jaxva.cli.cluster import on_a_cluster
from jaxva.cli.display import show_lines, show_table
from jaxva.cli.options import OUT, BookPath, Integration, Out, Paths, Resume, Seed
from jaxva.core.defaults import RISK_METRICS


@on_a_cluster
def command(
    book: BookPath,
    metric: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A metric, or npv. Repeat for more; cva, dva and fva by default."),
    ] = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="LEVEL", help="Also by funding_set, counterparty or netting_set.")
    ] = None,
    name: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help="With --by: only this name. Repeat for more.")
    ] = None,
    gamma: Annotated[
        list[str] | None,
        typer.Option(metavar="QUOTE", help='Second derivatives to this, such as "rates USD-SOFR". Repeat for more.'),
    ] = None,
    out: Out = OUT,
    paths: Paths = None,
    seed: Seed = None,
    integration: Integration = None,
    resume: Resume = False,
) -> None:
    """Differentiate metrics to every quote, model input and trade."""
    result = jaxva.risk(
        book,
        metric or RISK_METRICS,
        by=by or (),
        names=name or (),
        gammas=gamma or (),
        paths=paths,
        seed=seed,
        out=out,
        integration=integration,
        resume=resume,
    )
    from jaxva.report.summary import risk_summaries
    from jaxva.report.words import SIGNS

    info = result.info
    show_lines([f"The book's largest risks, in {info['base_currency']}, on {info['paths']:,} paths.", SIGNS, ""])
    for title, table in risk_summaries(result.tables):
        show_table(table, title, amounts=table.columns.difference(["name", "curve", "tenor", "per", "counterparty"]))
    if gamma:
        gammas = result.gammas[result.gammas.level == "book"]
        show_table(gammas.drop(columns=["level", "name"]), "Second derivatives, per unit of each shift")
    show_lines(
        [
            *(f"Note: {note}" for note in info["notes"]),
            f"Results are in {out}: these in desk_risk.csv and ladders.csv, and all in greeks.csv.",
            *[f"The report draws them: {out / 'report.html'}."] * (out / "report.html").exists(),
        ]
    )
