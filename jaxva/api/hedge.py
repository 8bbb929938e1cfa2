"""`hedge`: the notionals that leave a book's adjustments with the least variance."""

from collections.abc import Iterable
from pathlib import Path

import jax
import numpy as np

from jaxva.adjust.catalogue import gains
from jaxva.api.publish import holds_its_folder, planned, publish, runner_for
from jaxva.api.result import Result
from jaxva.book.covariance import COVARIANCE, read_covariance
from jaxva.book.doubts import doubts_on_rows
from jaxva.book.hedges import read_hedges
from jaxva.book.io.table import Source
from jaxva.book.load import Book, with_simulation
from jaxva.core.defaults import HEDGED_METRIC
from jaxva.core.errors import BookError
from jaxva.core.metric import metrics_named
from jaxva.engine.runner import Progress
from jaxva.greeks.candidates import candidate_deltas
from jaxva.greeks.gradient import Backward
from jaxva.greeks.hedge import HedgeTerms, least_variance
from jaxva.greeks.moves import moves_of, usual_covariance
from jaxva.report.findings import Findings
from jaxva.report.hedge import cds_to_book, hedge_findings
from jaxva.report.minimum_transfer import Slopes, minimum_transfer_doubts

_ASSUMED = "No covariance was given, so round ten-day moves are assumed. The table hedge_covariance states them."


@holds_its_folder
def hedge(
    book: Book | str | Path,
    hedges: Source,
    metrics: str | Iterable[str] = HEDGED_METRIC,
    *,
    covariance: Source | None = None,
    aversion: float = 1.0,
    paths: int | None = None,
    seed: int | None = None,
    integration: str | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Find the notionals of some candidate hedges that leave the least variance in the bank's gain.

    Args:
        book: A book, or its folder.
        hedges: The candidates, as a file or a DataFrame: rows like those of trades.csv, or credit default swaps.
        metrics: What to hedge. Several are hedged as one position.
        covariance: Of the quotes' moves: a table of `quote,quote2,deviation,correlation`, or a matrix with quotes down
            and across. Round ten-day moves by default.
        aversion: What removing all the risk is worth, in standard deviations, against the hedges' costs.
        paths: The number of paths, in place of the book's.
        seed: The random seed, in place of the book's.
        integration: `continuous` or `grid`, in place of the book's.
        out: A folder to write the tables to.
        resume: Whether to go on from the batches that a killed call left in `out`.
        progress: Called with the steps done and the steps in all.

    Returns:
        The tables `hedge_notionals`, `hedge_risk` (before and after), `hedge_greeks` and `hedge_covariance`.
        `hedge_cds` has the credit default swaps as rows of trades.csv.

    Examples:
        >>> cds = {"trade_id": "H", "type": "cds", "side": "buy", "notional": 1e6, "name": "AIRLINE", "tenor": "5Y"}
        >>> jaxva.hedge(book, pd.DataFrame([cds]), "cva", paths=1024).hedge_notionals
    """
    metrics, on_names = metrics_named(metrics)
    if not metrics:
        raise BookError(f"There is no metric to hedge. Name one, such as {HEDGED_METRIC}.")
    if not 0 < aversion < np.inf:
        raise BookError(f"aversion is {aversion:g}, but must be a positive number.")
    book = with_simulation(book, paths=paths, seed=seed, integration=integration)
    gain = gains(book, metrics)
    candidates = read_hedges(hedges, book)
    with jax.enable_x64(True):
        plan, table = planned(book), candidates.table
        stated = read_covariance(usual_covariance(plan.resolved) if covariance is None else covariance, book.settings)
        moves, (deltas, coupons) = moves_of(stated, plan.resolved.inputs), candidate_deltas(candidates, plan)
        (gradient,) = Backward(plan).gradients([gain], runner_for("hedge", book, out, resume, progress, gain))
        mean = gradient.to_values()[0][None]
        if not moves.covariance(mean, mean).item() > 0:
            raise BookError(
                f"{' + '.join(gain)} depends on no quote that moves, so there is nothing to hedge. "
                "Choose another metric, or give more quotes a deviation."
            )
        limits = (table[column] / table.notional for column in ("min_notional", "max_notional"))
        terms = HedgeTerms(*(column.to_numpy() for column in (table.cost * table.notional, *limits)))
        given = (gradient.values, gradient.blocks, deltas, moves)
        found = hedge_findings(table, plan.resolved.inputs, *given, least_variance(*given, terms, aversion))
    found |= cds_to_book(table, coupons, found.tables["hedge_notionals"].notional, book.settings)
    doubts = tuple(doubts_on_rows(book, candidates.book.trades, book.netting_sets[:0]))
    doubts += minimum_transfer_doubts(plan, [Slopes(mean[0], np.average(gradient.sizes, 0, gradient.blocks))])
    notes = (*on_names, *table.attrs["notes"], *stated.attrs["notes"], *([_ASSUMED] if covariance is None else []))
    found |= Findings({"hedge_covariance": stated[list(COVARIANCE.columns)]}, notes, doubts)
    return publish("hedge", plan, found, out, [hedges, covariance])
