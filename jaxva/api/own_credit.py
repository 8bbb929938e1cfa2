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
    """The derivatives of `fva`, `sfva`, `fca`, `fba` and `dva` when the bank's spread s becomes s + ε h(t).

    h is a parallel shift, each bucket, and each of `shapes`: a table of `shape,tenor,value`, or functions of the time
    in years by name. `buckets` are the tenors at which they end. The result has the tables `own_credit`,
    `own_credit_theorem`, `own_credit_bounds` and `own_credit_verdict`, which `out` is the folder for.
    """
    book = with_simulation(book, paths=paths, seed=seed, integration=integration)
    with jax.enable_x64(True):
        plan = planned(book)
        daily = read_shapes(listed(buckets), shapes, book.settings, int(plan.resolved.timeline.shown[-1]))
        runner = runner_for("own_credit", book, out, resume, progress, pd.DataFrame(daily))
        found = own_credit_findings(plan, own_credit_derivatives(plan, daily, runner))
    return publish("own_credit", plan, found, out, [shapes])
