"""`sensitivities` and `risk`: a book's derivatives to every input and to every trade."""

from collections.abc import Iterable
from pathlib import Path

import jax
import pandas as pd

from jaxva.api.publish import holds_its_folder, listed, planned, publish, runner_for
from jaxva.api.result import Result
from jaxva.book.load import Book, with_simulation
from jaxva.core.defaults import RISK_METRICS
from jaxva.core.errors import BookError
from jaxva.engine.runner import Progress
from jaxva.greeks.gamma import curvature
from jaxva.greeks.gradient import Backward
from jaxva.greeks.quotes import Names
from jaxva.report.findings import Findings
from jaxva.report.sensitivities import choose_figures, choose_names, first_order, joined, largest_risks, second_order


def sensitivities(
    book: Book | str | Path,
    metrics: str | Iterable[str] = RISK_METRICS,
    *,
    by: str | Iterable[str] = (),
    names: str | Iterable[str] = (),
    paths: int | None = None,
    seed: int | None = None,
    integration: str | None = None,
) -> pd.DataFrame:
    """The derivative of each metric, or of `npv`, per unit of every quote and model input, with its standard error.

    This is the table `greeks` of `risk`, which describes the arguments.
    """
    return risk(book, metrics, by=by, names=names, paths=paths, seed=seed, integration=integration).greeks


@holds_its_folder
def risk(
    book: Book | str | Path,
    metrics: str | Iterable[str] = RISK_METRICS,
    *,
    by: str | Iterable[str] = (),
    names: str | Iterable[str] = (),
    gammas: str | Iterable[str] = (),
    paths: int | None = None,
    seed: int | None = None,
    integration: str | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Result:
    """The tables `greeks`, `allocation` and `largest_risks`, from one backward pass for each metric and name.

    `by` adds the levels `funding_set`, `counterparty` or `netting_set` to the book, and `names` keeps only some
    there. `gammas` are quotes, such as `"rates USD-SOFR"` or `"cds ALDER 5Y"`: each takes two more passes, for the
    tables `gammas` and `cross_gammas`. With `out` the tables are written to that folder too.
    """
    book, metrics = with_simulation(book, paths=paths, seed=seed, integration=integration), listed(metrics)
    if not metrics:
        raise BookError(f"There is no metric to differentiate. Name one, such as {RISK_METRICS[0]}.")
    with jax.enable_x64(True):
        plan = planned(book)
        chosen, quotes = choose_names(plan, listed(by), listed(names)), Names(plan.resolved.inputs)
        shifts = {shift: quotes[shift] for shift in listed(gammas)}
        runner = runner_for("risk", book, out, resume, progress, metrics, chosen, list(shifts))
        backward = Backward(plan)
        backward.check(metrics)
        figures, blocks = choose_figures(plan, chosen, metrics, backward.pooled), backward.blocks
        objectives, pooled = [figure.objective for figure in figures], [m for m in metrics if m in backward.pooled]
        gradients = backward.gradients(objectives, runner.part(0, 1 + len(shifts)))
        parts = [first_order(plan, *pair) for pair in zip(figures, gradients, strict=True)]
        del backward, gradients  # each bump prepares weights of its own
        for number, (shift, places) in enumerate(shifts.items(), 1):
            samples = curvature(plan, objectives, places, runner.part(number, 1 + len(shifts)))
            parts += [
                second_order(plan, figure, shift, own, blocks, shifts)
                for figure, own in zip(figures, samples, strict=True)
            ]
    tables, notes = joined(parts), ()
    if pooled and any(level in ("counterparty", "netting_set") for level, _ in chosen):
        notes = (f"These belong to a funding set, and have no rows below it: {', '.join(pooled)}.",)
    tables["largest_risks"] = largest_risks(plan, tables["greeks"])
    return publish("greeks", plan, Findings(tables, notes), out)
