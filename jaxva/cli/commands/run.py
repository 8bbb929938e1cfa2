from typing import Annotated

import typer

import jaxva
from jaxva.cli.cluster import on_a_cluster
from jaxva.cli.display import show_lines, show_table
from jaxva.cli.options import OUT, BookPath, Integration, Out, Paths, Resume, Seed


@on_a_cluster
def command(
    book: BookPath,
    out: Out = OUT,
    paths: Paths = None,
    seed: Seed = None,
    method: Annotated[str | None, typer.Option(help="compressed, or direct to value every flow on every path.")] = None,
    integration: Integration = None,
    resume: Resume = False,
) -> None:
    """Simulate a book, and write its values, exposures and adjustments."""
    result = jaxva.run(
        book,
        paths=paths,
        seed=seed,
        method=method,
        out=out,
        integration=integration,
        resume=resume,
    )
    info, totals = result.info, result.xva[result.xva.level == "book"]
    size = ", ".join(
        f"{name.replace('_', ' ')} {info[name]:,}" for name in ("trades", "netting_sets", "dates", "paths")
    )
    show_table(
        totals[["metric", "value", "stderr"]],
        f"The book on {info['valuation_date']}, in {info['base_currency']}: {size}",
    )
    how = f"integrals over time, on {info['integration_dates']:,} dates" if info["daily_paths"] else "sums on the grid"
    show_lines(
        [
            f"The adjustments are {how}.",
            *info["notes"],
            f"Results are in {out}, after {info['seconds']['total']:.1f} s.",
        ]
    )
