"""`stress`: named scenarios, the worst paths, and the smallest move that causes a loss."""

from collections.abc import Iterable
from pathlib import Path

import jax
import numpy as np

from jaxva.adjust.catalogue import gains
from jaxva.api.publish import holds_its_folder, planned, publish, runner_for
from jaxva.api.result import Result
from jaxva.book.covariance import read_covariance
from jaxva.book.io.table import Source
from jaxva.book.load import Book, with_simulation
from jaxva.book.scenarios import read_scenarios
from jaxva.core.defaults import LOSS_METRICS
from jaxva.core.errors import BookError
from jaxva.core.metric import metrics_named
from jaxva.engine.runner import Progress
from jaxva.greeks.moves import moves_of, usual_covariance
from jaxva.report.changes import move_tables, stress_table, worst_tables
from jaxva.report.findings import Findings
from jaxva.report.minimum_transfer import doubled_minimums, doubts_on_estimates
from jaxva.scenarios.revaluation import revalued, scenario_values
from jaxva.scenarios.smallest_move import smallest_move
from jaxva.scenarios.worst_paths import worst_paths

_ASSUMED = "No covariance was given, so a move is measured against round ten-day moves of the quotes."


@holds_its_folder
def stress(
    book: Book | str | Path,
    scenarios: Source | None = None,
    *,
    worst: int = 0,
    loss: float | None = None,
    metrics: str | Iterable[str] = LOSS_METRICS,
    covariance: Source | None = None,
    paths: int | None = None,
    seed: int | None = None,
    integration: str | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Stress a book on the paths of `run`: named scenarios, the worst paths, or the smallest move that causes a loss.

    Args:
        book: A book, or its folder.
        scenarios: A table of `scenario,quote,shift,scale`, as a file or a DataFrame.
        worst: How many of the worst paths to list.
        loss: An amount. The least move in the quotes that loses it is found.
        metrics: Those that the `loss` is on.
        covariance: What a move is measured against, as for `hedge`.
        paths: The number of paths, in place of the book's.
        seed: The random seed, in place of the book's.
        integration: `continuous` or `grid`, in place of the book's.
        out: A folder to write the tables to.
        resume: Whether to go on from the batches that a killed call left in `out`.
        progress: Called with the steps done and the steps in all.

    Returns:
        The table `stress` for `scenarios`; `worst_paths` and `worst_drivers` for `worst`; and `smallest_move` and
        `smallest_loss` for `loss`.

    Examples:
        >>> wider = pd.DataFrame([{"scenario": "wider", "quote": "credit", "shift": 0.01}])
        >>> jaxva.stress(book, wider, paths=1024).stress
    """
    metrics, on_names = metrics_named(metrics)
    if scenarios is None and not worst and loss is None:
        raise BookError("There is nothing to stress. Give scenarios, a number of worst paths, or a loss.")
    if worst < 0 or (loss is not None and not (0 < loss < np.inf and metrics)):
        raise BookError("worst and loss must be positive, and a loss needs a metric.")
    if covariance is not None and loss is None:
        raise BookError("covariance measures the move that causes a loss. Give the loss too.")
    book, found = with_simulation(book, paths=paths, seed=seed, integration=integration), Findings(notes=on_names)
    table = None if scenarios is None else read_scenarios(scenarios, book.settings)
    weights = {name: -gain for name, gain in gains(book, metrics).items()}
    stated = None if covariance is None else read_covariance(covariance, book.settings)
    runner = runner_for("stress", book, out, resume, progress, table, worst, loss, weights, stated)
    with jax.enable_x64(True):
        plan = planned(book)
        if table is not None:
            values = scenario_values(table, plan)
            results = list(revalued(plan, np.stack([*values.values(), *doubled_minimums(plan)]), runner))
            changes = stress_table(plan, dict(zip(values, results, strict=False)))
            found |= Findings({"stress": changes}, tuple(table.attrs.get("notes", ())))
            for base, _, doubled in results[len(values) :]:
                found |= Findings(warnings=doubts_on_estimates(plan, base, doubled))
        if worst:
            found |= Findings(worst_tables(plan, worst_paths(plan, worst, runner)))
        if loss is not None:
            stated = read_covariance(usual_covariance(plan.resolved), book.settings) if stated is None else stated
            moves = moves_of(stated, plan.resolved.inputs)
            tables = move_tables(plan, smallest_move(plan, weights, loss, moves, runner), list(weights), moves.places)
            found |= Findings(tables, (_ASSUMED,) if covariance is None else ())
    return publish("stress", plan, found, out, [scenarios, covariance])
