from typing import Annotated

import jax
import typer

from jaxva.api.run import run
from jaxva.book.load import with_simulation
from jaxva.cli import cluster
from jaxva.cli.display import progress_bar, show_lines, show_table
from jaxva.cli.options import OUT, BookPath, Out, Paths, Seed
from jaxva.core.errors import BookError
from jaxva.report.ownership import sole_writer


def command(
    book: BookPath,
    out: Out = OUT,
    paths: Paths = None,
    seed: Seed = None,
    method: Annotated[str | None, typer.Option(help="compressed, or direct to value every flow on every path.")] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the blocks that a killed run left in DIR.")
    ] = False,
    processes: Annotated[int, typer.Option(min=1, max=32, help="Share the paths between this many processes.")] = 1,
    coordinator: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="On a cluster: process 0's address.")
    ] = None,
    process_id: Annotated[int | None, typer.Option(help="On a cluster: this process's number, from 0.")] = None,
) -> None:
    """Simulate a book, and write its values, exposures and adjustments."""
    if coordinator is not None:
        cluster.join(coordinator, processes, process_id)
    elif process_id is not None:
        raise BookError("--process-id needs --coordinator HOST:PORT.")
    elif processes > 1:
        with sole_writer(out):  # so that a folder in use, or bad input, is reported once and at once
            with_simulation(book, paths=paths, seed=seed, method=method)
        given = {"--out": out, "--paths": paths, "--seed": seed, "--method": method}
        options = [f"{flag}={value}" for flag, value in given.items() if value is not None]
        raise typer.Exit(cluster.launch(["run", str(book.resolve()), *options, *["--resume"] * resume], processes))
    with progress_bar("Simulating") as progress:
        result = run(book, paths=paths, seed=seed, method=method, out=out, resume=resume, progress=progress)
    if jax.process_index() == 0:
        info, totals = result.info, result.xva[result.xva.level == "book"]
        size = ", ".join(
            f"{name.replace('_', ' ')} {info[name]:,}" for name in ("trades", "netting_sets", "dates", "paths")
        )
        show_table(
            totals[["metric", "value", "stderr"]],
            f"The book on {info['valuation_date']}, in {info['base_currency']}: {size}",
        )
        show_lines([*info["notes"], f"Results are in {out}, after {info['seconds']['total']:.1f} s."])
