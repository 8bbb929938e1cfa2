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
from jaxva.core.metric import metrics_named
from jaxva.engine.runner import Progress
from jaxva.greeks.figures import choose_figures, choose_names, differentiate
from jaxva.greeks.gamma import curvature
from jaxva.greeks.gradient import Backward
from jaxva.greeks.quotes import Names
from jaxva.report.desk_risk import desk_inputs, jump_to_default
from jaxva.report.findings import Findings
from jaxva.report.ladders import desk_tables
from jaxva.report.minimum_transfer import minimum_transfer_doubts, slopes_of_the_book
from jaxva.report.sensitivities import first_order, joined, largest_risks, second_order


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
    """The derivative of each metric to every quote and model input.

    Args:
        book: A book, or its folder.
        metrics: One or more metrics, such as `"cva"`, `"fva"` or `"npv"`. Each takes one backward pass.
        by: Levels to add to the book: `funding_set`, `counterparty` or `netting_set`. All counterparties and netting
            sets share a few passes.
        names: Keeps only these names at those levels.
        paths: The number of paths, in place of the book's.
        seed: The random seed, in place of the book's.
        integration: `continuous` or `grid`, in place of the book's.

    Returns:
        The table `greeks` of `risk`: a row for each metric and input, with its `sensitivity` per unit of the input's
        value, and its `stderr`.

    Examples:
        >>> greeks = jaxva.sensitivities(book, "cva", paths=1024)
        >>> greeks.query("kind == 'cds'")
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
    """All of a book's sensitivities: to each input, in a desk's units, and to each trade.

    Args:
        book: A book, or its folder.
        metrics: One or more metrics, such as `"cva"`, `"fva"` or `"npv"`. Each takes one backward pass.
        by: Levels to add to the book: `funding_set`, `counterparty` or `netting_set`. All counterparties and netting
            sets share a few passes.
        names: Keeps only these names at those levels.
        gammas: Quotes to take second derivatives to, such as `"rates USD-SOFR"` or `"cds ALDER 5Y"`. Each takes two
            more passes.
        paths: The number of paths, in place of the book's.
        seed: The random seed, in place of the book's.
        integration: `continuous` or `grid`, in place of the book's.
        out: A folder to write the tables to.
        resume: Whether to go on from the batches that a killed call left in `out`.
        progress: Called with the steps done and the steps in all.

    Returns:
        The tables `greeks`, per unit of each input; `desk_risk` and `ladders`, with CS01, DV01, deltas and vega by
        curve and by tenor; `jump_to_default`; `allocation`, by trade; and `largest_risks`. With `gammas`, also `gammas`
        and `cross_gammas`.

    Examples:
        >>> risk = jaxva.risk(book, "cva", paths=1024)
        >>> risk.desk_risk.query("measure == 'cs01'")
    """
    book = with_simulation(book, paths=paths, seed=seed, integration=integration)
    metrics, notes = metrics_named(metrics)
    if not metrics:
        raise BookError(f"There is no metric to differentiate. Name one, such as {RISK_METRICS[0]}.")
    with jax.enable_x64(True):
        plan = planned(book)
        chosen, quotes = choose_names(plan, listed(by), listed(names)), Names(plan.resolved.inputs)
        shifts = {shift: quotes.direction(shift) for shift in listed(gammas)}
        runner = runner_for("risk", book, out, resume, progress, metrics, chosen, list(shifts))
        backward = Backward(plan)
        backward.check(metrics)
        pooled = [metric for metric in metrics if metric in backward.pooled]
        figures = choose_figures(plan, chosen, metrics, pooled)
        found = differentiate(backward, figures, runner.part(0, 1 + len(shifts)))
        parts = [
            first_order(plan, figures, found),
            desk_tables(desk_inputs(plan.resolved), figures, found),
            {"jump_to_default": jump_to_default(plan, found)},
        ]
        del backward  # each bump prepares weights of its own
        objectives = [figure.objective for figure in figures] if shifts else []
        for number, (shift, direction) in enumerate(shifts.items(), 1):
            samples = curvature(plan, objectives, direction, runner.part(number, 1 + len(shifts)))
            parts += [
                second_order(plan, figure, shift, own, found.blocks, shifts)
                for figure, own in zip(figures, samples, strict=True)
            ]
    tables = joined(parts)
    if pooled and any(level in ("counterparty", "netting_set") for level, _ in chosen):
        notes += (f"These belong to a funding set, and have no rows below it: {', '.join(pooled)}.",)
    tables["largest_risks"] = largest_risks(plan, tables["greeks"])
    doubts = minimum_transfer_doubts(plan, slopes_of_the_book(plan, figures, found))
    return publish("greeks", plan, Findings(tables, notes, doubts), out)
