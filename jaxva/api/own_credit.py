"""`own_credit`: how the funding adjustments move with the bank's own spread."""

from collections.abc import Iterable
from pathlib import Path

import jax
import pandas as pd

from jaxva.api.publish import holds_its_folder, listed, planned, publish, runner_for
from jaxva.api.result import Result
from jaxva.book.load import Book, with_simulation
from jaxva.book.shapes import Shapes, read_shapes
from jaxva.engine.runner import Progress
from jaxva.greeks.own_credit import own_credit_derivatives
from jaxva.report.own_credit import own_credit_findings


@holds_its_folder
def own_credit(
    book: Book | str | Path,
    *,
    buckets: str | Iterable[str] = (),
    shapes: Shapes | None = None,
    paths: int | None = None,
    seed: int | None = None,
    integration: str | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Result:
    """How `fva`, `sfva`, `fca`, `fba` and `dva` move with the bank's own spread.

    These are the derivatives at ε = 0 when the spread s becomes s + ε h(t): Albanese and Andersen (2014), eq. 36. The
    shape h is a parallel shift, each bucket, and each of `shapes`.

    Args:
        book: A book, or its folder.
        buckets: The tenors at which the buckets end, such as `["2Y", "5Y"]`.
        shapes: A table of `shape,tenor,value`, or functions of the time in years, by name.
        paths: The number of paths, in place of the book's.
        seed: The random seed, in place of the book's.
        integration: `continuous` or `grid`, in place of the book's.
        out: A folder to write the tables to.
        resume: Whether to go on from the batches that a killed call left in `out`.
        progress: Called with the steps done and the steps in all.

    Returns:
        The tables `own_credit`, `own_credit_theorem`, `own_credit_bounds` and `own_credit_verdict`.

    Examples:
        >>> jaxva.own_credit(book, paths=1024).own_credit_verdict
    """
    book = with_simulation(book, paths=paths, seed=seed, integration=integration)
    with jax.enable_x64(True):
        plan = planned(book)
        daily = read_shapes(listed(buckets), shapes, book.settings, int(plan.resolved.timeline.shown[-1]))
        runner = runner_for("own_credit", book, out, resume, progress, pd.DataFrame(daily))
        found = own_credit_findings(plan, own_credit_derivatives(plan, daily, runner))
    return publish("own_credit", plan, found, out, [shapes])
