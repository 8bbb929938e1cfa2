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
    bucket: Annotated[
        list[str] | None, typer.Option(metavar="TENOR", help="Where a bucket ends. Repeat for each bucket.")
    ] = None,
    shapes: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your own h(t), as a table of shape,tenor,value.")
    ] = None,
    out: Out = OUT,
    paths: Paths = None,
    seed: Seed = None,
    integration: Integration = None,
    resume: Resume = False,
) -> None:
    """Show whether each funding metric moves the right way with the bank's own spread."""
    result = jaxva.own_credit(
        book,
        buckets=bucket or (),
        shapes=shapes,
        paths=paths,
        seed=seed,
        out=out,
        integration=integration,
        resume=resume,
    )
    table, info = result.own_credit, result.info
    wide = table.pivot_table("derivative", "shape", "metric", sort=False) * 1e-4
    theorem = result.own_credit_theorem.set_index("shape")
    wide = wide.assign(
        theorem=theorem.integral * 1e-4, corollary=theorem.corollary_holds.map({True: "holds", False: "fails"})
    )
    show_table(
        wide.reset_index(),
        f"Per basis point of the bank's spread, in {info['base_currency']}, with Theorem 1 and Corollary 2 for fva",
    )
    for row in result.own_credit_bounds.itertuples():
        turns = "never turns" if row.turning_spread == float("inf") else f"turns at {row.turning_spread:.2%}"
        show_lines(
            [
                f"{row.funding_set}: the spread is {row.spread:.2%} over {row.maturity:.1f} years. The flat bounds are "
                f"{row.safe_bound:.2%} and {row.loose_bound:.2%}, and the sign of fva's derivative {turns}."
            ]
        )
    show_lines(f"{row.metric}: {row.verdict}. {row.reason}" for row in result.own_credit_verdict.itertuples())
    show_lines([*info["notes"], f"Results are in {out}."])
