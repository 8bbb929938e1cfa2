from typing import Annotated

import typer

import jaxva
from jaxva.cli.cluster import on_a_cluster
from jaxva.cli.display import show_lines, show_table
from jaxva.cli.options import OUT, BookPath, Integration, Out, Paths, Resume, Seed

_SHOWN = ("ucva", "ftdcva", "dva", "fca", "fba", "fva", "bcva", "tva_unhedged", "accounting_total", "management_total")


@on_a_cluster
def command(
    book: BookPath,
    name: Annotated[str, typer.Argument(metavar="NAME", help="A netting set, or a counterparty for all its sets.")],
    out: Out = OUT,
    funding_spread: Annotated[
        float | None, typer.Option(help="The counterparty's, as a decimal; by default from its credit curve.")
    ] = None,
    paths: Paths = None,
    seed: Seed = None,
    integration: Integration = None,
    resume: Resume = False,
) -> None:
    """Run a netting set as its counterparty sees it, to check that side's charge."""
    from jaxva.api.publish import warn
    from jaxva.book.doubts import doubts_on

    loaded = jaxva.load(book)
    warn(doubts_on(loaded))
    theirs = jaxva.other_side(loaded, name, funding_spread=funding_spread)
    result = jaxva.run(theirs, paths=paths, seed=seed, out=out, integration=integration, resume=resume)
    totals = result.views[(result.views.level == "book") & result.views.metric.isin(_SHOWN)]
    title = f"As {theirs.settings.bank} sees it, in {theirs.settings.base_currency}"
    show_table(totals[["metric", "value", "stderr", "running_bp"]], title)
    show_lines([*result.info["notes"], f"Results are in {out}."])
