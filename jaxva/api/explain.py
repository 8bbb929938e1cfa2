"""`explain`: why the metrics differ between two books."""

from pathlib import Path

import jax
import pandas as pd

from jaxva.api.publish import holds_its_folder, planned, publish, runner_for
from jaxva.api.result import Result
from jaxva.book.doubts import doubts_on
from jaxva.book.load import Book, book_digest, fingerprints, with_simulation
from jaxva.core.errors import BookError
from jaxva.engine.plan import Plan, make_plan
from jaxva.engine.runner import Progress, Runner
from jaxva.engine.simulation import simulate_plan
from jaxva.report.changes import by_batch, explain_table
from jaxva.report.findings import Findings
from jaxva.report.tables import stacked
from jaxva.scenarios.stepping import incomparable, steps_between


@holds_its_folder
def explain(
    old: Book | str | Path,
    new: Book | str | Path,
    *,
    paths: int | None = None,
    seed: int | None = None,
    integration: str | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Split each metric's change between two books by its cause.

    The parts are `time`, `rates`, `fx`, `credit`, `volatility`, `trades` and `other`. Each is a full run on top of
    those before it, on the paths and seed of `new`.

    Args:
        old: The earlier book, or its folder.
        new: The later one.
        paths: The number of paths, in place of the book's.
        seed: The random seed, in place of the book's.
        integration: `continuous` or `grid`, in place of the book's.
        out: A folder to write the tables to.
        resume: Whether to go on from the batches that a killed call left in `out`.
        progress: Called with the steps done and the steps in all.

    Returns:
        The table `explain`, whose parts sum to the change.

    Examples:
        >>> fewer = jaxva.load(book, trades=book.trades.query("trade_id != 'T7'"))
        >>> jaxva.explain(book, fewer, paths=1024).explain
    """
    new = with_simulation(new, paths=paths, seed=seed, integration=integration)
    simulation = new.settings.simulation
    old = with_simulation(old, paths=simulation.paths, seed=simulation.seed, integration=simulation.integration)
    books, runs, done = {"before": old, **dict(steps_between(old, new))}, {}, {}
    runner = runner_for("explain", new, out, resume, progress, fingerprints(old))
    with jax.enable_x64(True):
        plan = planned(new)
        for number, (step, book) in enumerate(books.items()):
            if (key := str(fingerprints(book))) not in done:
                done[key] = _run(plan if book is new else _plan_step(step, book), plan, runner.part(number, len(books)))
            runs[step] = done[key]
    table = explain_table(runs, plan.sampling.weights)
    doubts = tuple(f"In the first book: {text}" for text in doubts_on(old) if text not in doubts_on(new))
    return publish(
        "explain", plan, Findings({"explain": table}, warnings=doubts), out, old.files, first_book=book_digest(old)
    )


def _plan_step(step: str, book: Book) -> Plan:
    try:
        return make_plan(book)
    except BookError as error:
        raise (error if step == "before" else incomparable(step, error)) from None


def _run(plan: Plan, last: Plan, runner: Runner) -> pd.DataFrame:
    """On the blocks of the last plan, so that every difference is taken batch by batch on the same random numbers."""
    outcome = simulate_plan(Plan(plan.resolved, plan.layout, last.sampling._replace(quantile_blocks=1)), runner)
    return by_batch(plan, stacked([batch.means._replace(profiles={}) for batch in outcome.batches]))
