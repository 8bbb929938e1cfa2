"""`run`: a book's exposures and adjustments."""

import time
from functools import partial
from pathlib import Path

import jax

from jaxva.api.publish import describe, holds_its_folder, planned, runner_for, warn, write_work
from jaxva.api.result import Result
from jaxva.api.tolerance import simulate_to_tolerance, tolerance_findings
from jaxva.book.load import Book, with_simulation
from jaxva.engine.runner import Progress
from jaxva.incremental.saved_file import saving
from jaxva.report.accounts import accounts_findings
from jaxva.report.calibration import calibration_findings
from jaxva.report.capital import capital_findings
from jaxva.report.findings import Findings
from jaxva.report.margin import margin_findings
from jaxva.report.payoffs import payoff_doubts
from jaxva.report.peaks import with_unpaid_flows
from jaxva.report.tables import run_tables
from jaxva.report.time_error import time_error_findings
from jaxva.report.views import views_findings
from jaxva.resolve.notes import notes_on


@holds_its_folder
def run(
    book: Book | str | Path,
    *,
    paths: int | None = None,
    seed: int | None = None,
    integration: str | None = None,
    method: str | None = None,
    tolerance: float | str | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Simulate a book: its values, exposures and adjustments, each with its standard error.

    Args:
        book: A book, or its folder.
        paths: The number of paths, in place of the book's.
        seed: The random seed, in place of the book's.
        integration: `continuous` or `grid`, in place of the book's.
        method: `compressed`, or `direct` to value every flow on every path, in place of the book's.
        tolerance: Such as `"0.25%"`. The run stops when the standard errors of CVA, DVA, FVA, MVA and KVA are within
            that share, and `paths` is the most that it may take.
        out: A folder to write the tables, the report and the saved run to.
        resume: Whether to go on from the batches that a killed call left in `out`.
        progress: Called with the steps done and the steps in all.

    Returns:
        The tables `npv`, `xva`, `exposure` and `accounts`, and those of any feature that the book uses. The result, or
        the folder `out`, is what `what_if` prices a change against.

    Examples:
        >>> result = jaxva.run(book, paths=1024)
        >>> result.xva.query("level == 'book'")
    """
    started = time.perf_counter()
    book = with_simulation(book, paths=paths, seed=seed, integration=integration, method=method, tolerance=tolerance)
    with jax.enable_x64(True):
        plan = planned(book)
        runner = runner_for("run", book, out, resume, progress)
        read = time.perf_counter()
        plan, outcome, saved = simulate_to_tolerance(plan, runner)
        outcome = with_unpaid_flows(plan, outcome)
        resumed = runner.count.resumed
        found = Findings(run_tables(plan, outcome), notes_on(plan.resolved), payoff_doubts(plan))
        capital = partial(capital_findings, runner=runner)
        for more in (
            time_error_findings,
            calibration_findings,
            margin_findings,
            capital,
            accounts_findings,
            views_findings,
            tolerance_findings,
        ):
            found |= more(plan, outcome, found)
    seconds = {"reading": read - started, **outcome.seconds, "total": time.perf_counter() - started}
    info = describe(plan, found) | {"resumed_batches": resumed, "seconds": seconds}
    if out is not None:
        with saving(saved, Path(out)):
            write_work("run", found.tables, info, Path(out), book)
    warn(found.warnings)
    return Result(found.tables, info, saved)
