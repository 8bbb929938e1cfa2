from pathlib import Path
from typing import Annotated

import typer

import jaxva
from jaxva.cli.cluster import on_a_cluster
from jaxva.cli.display import HEADLINES, show_lines, show_table
from jaxva.cli.options import OUT, Integration, Out, Paths, Resume, Seed


@on_a_cluster
def command(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The earlier book's folder.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The later book's folder.")],
    out: Out = OUT,
    paths: Paths = None,
    seed: Seed = None,
    integration: Integration = None,
    resume: Resume = False,
) -> None:
    """Split the change between two books into time, rates, FX, credit, volatility and trades."""
    result = jaxva.explain(old, new, paths=paths, seed=seed, out=out, integration=integration, resume=resume)
    rows = result.explain[(result.explain.level == "book") & result.explain.metric.isin(HEADLINES)]
    show_table(
        rows.pivot_table("value", "part", "metric", sort=False).reset_index(), f"In {result.info['base_currency']}"
    )
    show_lines([*result.info["notes"], f"Results are in {out}."])
