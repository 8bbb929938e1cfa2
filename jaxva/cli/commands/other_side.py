from typing import Annotated

import typer

from jaxva.api.other_side import other_side
from jaxva.api.publish import warn
from jaxva.api.run import run
from jaxva.book.doubts import doubts_on
from jaxva.book.load import load
from jaxva.cli.cluster import on_a_cluster
from jaxva.cli.display import progress_bar, show_lines, show_table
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
    loaded = load(book)
    warn(doubts_on(loaded))
    theirs = other_side(loaded, name, funding_spread=funding_spread)
    with progress_bar("Simulating") as progress:
        result = run(theirs, paths=paths, seed=seed, out=out, integration=integration, resume=resume, progress=progress)
    totals = result.views[(result.views.level == "book") & result.views.metric.isin(_SHOWN)]
    title = f"As {theirs.settings.bank} sees it, in {theirs.settings.base_currency}"
    show_table(totals[["metric", "value", "stderr", "running_bp"]], title)
    show_lines([*result.info["notes"], f"Results are in {out}."])
