"""`run`: a book's exposures and adjustments."""

import json
import time
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from jaxva.api.result import Result
from jaxva.book.errors import BookError, BookWarning
from jaxva.book.load import Book, fingerprints, with_simulation
from jaxva.engine.checkpoint import Checkpoint
from jaxva.engine.driver import Progress
from jaxva.engine.notes import notes_on
from jaxva.engine.plan import Plan, make_plan
from jaxva.engine.saved import simulate_and_save
from jaxva.engine.saved_file import saving
from jaxva.report.accounts import accounts_findings
from jaxva.report.calibration import calibration_findings
from jaxva.report.capital import capital_findings
from jaxva.report.files import check_folder, write_results
from jaxva.report.findings import Findings
from jaxva.report.folder import report_for
from jaxva.report.margin import margin_findings
from jaxva.report.tables import run_tables
from jaxva.report.views import views_findings


def run(
    book: Book | str | Path,
    *,
    paths: int | None = None,
    seed: int | None = None,
    method: str | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Simulate a book, or the folder that holds one. Its main tables are `npv`, `xva`, `exposure` and `accounts`.

    `paths`, `seed` and `method` replace the book's own. With `out` the results are written to that folder too, and
    finished blocks are kept there meanwhile, for `resume`. `progress` is called with the steps done and in all.
    The result, or that folder, is what `what_if` prices a change against.
    """
    if resume and out is None:
        raise BookError("resume needs the folder of the run to go on with. Give out.")
    started, folder = time.perf_counter(), None if out is None or jax.process_index() else Path(out)
    book = with_simulation(book, paths=paths, seed=seed, method=method)
    with jax.enable_x64(True):
        plan = make_plan(book)
        if folder:
            check_folder(folder)
        checkpoint, planned = folder and Checkpoint(folder, plan, resume), time.perf_counter()
        outcome, saved = simulate_and_save(plan, progress, checkpoint)
        found = Findings(run_tables(plan, outcome), notes_on(plan.resolved))
        calibration = calibration_findings(plan, outcome, found)
        found |= calibration
        for more in (margin_findings, capital_findings, accounts_findings, views_findings):
            found |= more(plan, outcome, found)
    seconds = {"reading": planned - started, **outcome.seconds, "total": time.perf_counter() - started}
    info = describe(plan, found) | {"resumed_batches": outcome.resumed, "seconds": seconds}
    if folder and checkpoint:
        with saving(saved, folder):
            write_results(folder, files_of("run", found, info, folder), book)
        checkpoint.remove()
    for message in found.warnings:
        if message not in calibration.warnings:  # those were issued when the book was planned
            warnings.warn(message, BookWarning, stacklevel=2)
    return Result(found.tables, info, saved)


def files_of(work: str, found: Findings, info: dict[str, Any], out: Path) -> dict[str, Any]:
    """The tables, what was run, and the report if `out` then holds a run of this book."""
    record = {f"{work}.json": json.dumps(info, indent=2, default=str)}
    return {**found.tables, **record, **report_for(out, work, found.tables, info)}


def describe(plan: Plan, found: Findings) -> dict[str, Any]:
    book, sampling = plan.resolved.book, plan.sampling
    return {
        "versions": {name: version(name) for name in ("jaxva", "jax", "numpy", "QuantLib")},
        "valuation_date": str(book.settings.today),
        "base_currency": book.settings.base_currency,
        "trades": len(book.trades),
        "netting_sets": len(plan.resolved.agreements.sets),
        "dates": len(plan.resolved.timeline.grid),
        "paths": sampling.paths,
        "block_paths": sampling.size,
        "pfe_paths": sampling.size * sum(len(blocks[: sampling.quantile_blocks]) for blocks in sampling.batches),
        "seed": sampling.seed,
        "method": book.settings.simulation.method,
        "precision": plan.layout.precision,
        "devices": [str(device) for device in jax.devices()],
        "settings": book.settings.document,
        "input_hashes": fingerprints(book),
        "tables": list(found.tables),
        "notes": list(found.notes),
        "warnings": [*plan.resolved.portfolio.doubts, *found.warnings],
    }
