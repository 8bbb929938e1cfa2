from pathlib import Path
from typing import Annotated

import typer

import jaxva
from jaxva.cli.cluster import on_a_cluster
from jaxva.cli.display import HEADLINES, show_lines, show_table
from jaxva.cli.options import OUT, BookPath, Integration, Out, Paths, Resume, Seed
from jaxva.core.defaults import LOSS_METRICS


@on_a_cluster
def command(
    book: BookPath,
    scenarios: Annotated[
        Path | None, typer.Argument(metavar="SCENARIOS.csv", help="A table of scenario,quote,shift,scale.")
    ] = None,
    worst: Annotated[int, typer.Option(help="List this many worst paths for funding need and default loss.")] = 0,
    loss: Annotated[float | None, typer.Option(help="Search for the smallest move that loses this much.")] = None,
    metric: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="What the loss is made on. Repeat for more; ucva and fva by default."),
    ] = None,
    covariance: Annotated[Path | None, typer.Option(metavar="FILE", help="What a move is measured against.")] = None,
    out: Out = OUT,
    paths: Paths = None,
    seed: Seed = None,
    integration: Integration = None,
    resume: Resume = False,
) -> None:
    """Revalue a book under scenarios, or search for what hurts it most."""
    asked = {"worst": worst, "loss": loss, "metrics": metric or LOSS_METRICS, "covariance": covariance}
    result = jaxva.stress(
        book,
        scenarios,
        **asked,
        paths=paths,
        seed=seed,
        out=out,
        integration=integration,
        resume=resume,
    )
    if scenarios:
        rows = result.stress[(result.stress.level == "book") & result.stress.metric.isin(HEADLINES)]
        show_table(rows[["scenario", "metric", "value", "change", "estimate"]], "In full, and from the sensitivities")
    if worst:
        first = result.worst_drivers.drop_duplicates(["measure", "rank"])[["measure", "rank", "netting_set"]]
        table = result.worst_paths.merge(first, how="left").fillna({"netting_set": ""}).astype({"date": str})
        show_table(table.drop(columns="mean"), "The worst paths, each with the netting set that adds most")
    if loss is not None:
        moves = result.smallest_move
        largest = (moves["shift"] / moves.before.abs().clip(lower=0.01)).abs().nlargest(10).index
        show_table(result.smallest_loss, "The smallest move that causes the loss")
        show_table(moves.loc[largest, ["quote", "before", "after"]], "The quotes that it moves most")
    show_lines([*result.info["notes"], f"Results are in {out}."])
