from pathlib import Path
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
    tolerance: Annotated[
        str | None, typer.Option(metavar="SHARE", help="Stop at this standard error, such as 0.25%, within --paths.")
    ] = None,
    resume: Resume = False,
) -> None:
    """Simulate a book, and write its values, exposures and adjustments."""
    result = jaxva.run(
        book,
        paths=paths,
        seed=seed,
        method=method,
        tolerance=tolerance,
        out=out,
        integration=integration,
        resume=resume,
    )
    _summarise(result, out)


def _summarise(result: "jaxva.Result", out: Path) -> None:
    from jaxva.core.metric import CVA_MEANS
    from jaxva.report.summary import headlines, largest_counterparties

    info, currency = result.info, result.info["base_currency"]
    show_table(
        headlines(result.xva).rename(columns={"amount": currency, "error": "± error"}),
        f"XVA on {info['valuation_date']}, in {currency}",
        amounts=(currency, "± error"),
    )
    parties = largest_counterparties(result.xva)
    show_table(parties, f"The largest counterparties, in {currency}", amounts=parties.columns[1:])
    size = ", ".join(f"{name.replace('_', ' ')} {info[name]:,}" for name in ("trades", "netting_sets", "paths"))
    how = f"integrals over time, on {info['integration_dates']:,} dates" if info["daily_paths"] else "sums on the grid"
    show_lines(
        [
            CVA_MEANS,
            f"The adjustments are {how}, and ± is one standard error. {size.capitalize()}.",
            *(f"Note: {note}" for note in info["notes"]),
            *(f"Warning: {text}" for text in info["warnings"]),
            f"The report is {out / 'report.html'}, and every metric is in {out / 'xva.csv'}.",
            f"The run took {info['seconds']['total']:.1f} s.",
        ]
    )
