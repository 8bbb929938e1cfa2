"""What the verbs share: their start and their end."""

import hashlib
import json
import shutil
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import jax
import pandas as pd

from jaxva.api.result import Result
from jaxva.book.load import Book, book_digest, fingerprints
from jaxva.core.activity import doing
from jaxva.core.errors import BookError, BookWarning
from jaxva.core.provenance import code_digest, made_by
from jaxva.engine.checkpoint import FOLDER, Checkpoint
from jaxva.engine.plan import Plan, make_plan
from jaxva.engine.runner import Progress, Runner
from jaxva.incremental.saved_file import FILE
from jaxva.report.files import write_results
from jaxva.report.findings import Findings
from jaxva.report.folder import report_for
from jaxva.report.ownership import sole_writer, superseded
from jaxva.report.payoffs import payoff_doubts
from jaxva.resolve.notes import notes_on

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def holds_its_folder(verb: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """The verb is the only writer of its `out` from its start to its end. Of several processes, the first writes."""

    @wraps(verb)
    def held(*given: Arguments.args, **named: Arguments.kwargs) -> Returned:
        if named.get("resume") and named.get("out") is None:
            raise BookError("resume needs the folder of the run to go on with. Give out.")
        if named.get("out") is not None and jax.process_index():
            named["out"] = None
        out = cast(str | Path | None, named.get("out"))
        with doing("Working on the book", hidden=named.get("progress") is not None), sole_writer(out):
            result = verb(*given, **named)
            if out is not None:
                shutil.rmtree(_unfinished(out, verb.__name__), ignore_errors=True)
            return result

    return held


def _unfinished(out: str | Path, verb: str) -> Path:
    return Path(out) / (FOLDER if verb == "run" else f"{FOLDER}-{verb}")


def runner_for(
    verb: str, book: Book, out: str | Path | None, resume: bool, progress: Progress | None, *asked: object
) -> Runner:
    """The runner of one call of a verb. `asked` are its arguments, besides the book, that its passes depend on."""
    if out is None and jax.process_count() == 1:
        return Runner(progress)
    texts = [cast(Any, own).to_csv() if isinstance(own, pd.DataFrame) else own for own in asked]
    identity = fingerprints(book) | {"arguments": hashlib.sha256(repr(texts).encode()).hexdigest()}
    identity["jaxva's code"] = code_digest()
    return Runner(
        progress, None if out is None else Checkpoint(_unfinished(out, verb), identity, resume), str(identity)
    )


def planned(book: Book) -> Plan:
    """The book's plan. Its warnings are issued now, before any long work. Needs 64-bit mode."""
    with doing("Laying out the trades and building the curves"):
        plan = make_plan(book)
    warn(plan.warnings)
    return plan


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, BookWarning, stacklevel=4)


def listed(words: str | Iterable[str]) -> list[str]:
    return [words] if isinstance(words, str) else list(dict.fromkeys(map(str, words)))


def publish(
    name: str, plan: Plan, found: Findings, out: str | Path | None, inputs: Iterable[object] = (), **more: str
) -> Result:
    """With `out`, the tables are written there, and what was run to `NAME.json`. No file among `inputs` is replaced.

    `more` is added to that record.
    """
    with jax.enable_x64(True):
        found = Findings(notes=notes_on(plan.resolved), warnings=payoff_doubts(plan)) | found
    if plan.resolved.book.settings.simulation.tolerance is not None:
        found |= Findings(notes=("The tolerance under [simulation] is for run alone, so all the paths are taken.",))
    info = describe(plan, found) | more
    if out is not None:
        write_work(name, found.tables, info, Path(out), plan.resolved.book, inputs)
    warn(found.warnings)
    return Result(found.tables, info)


def write_work(
    work: str,
    tables: Mapping[str, pd.DataFrame],
    info: Mapping[str, Any],
    out: Path,
    book: Book | None,
    inputs: Iterable[object] = (),
) -> None:
    """Write the tables, their record, and the report if `out` then holds a run. Another book's are set aside."""
    inputs = list(inputs)
    hashes = {
        str(own): hashlib.sha256(Path(own).read_bytes()).hexdigest() for own in inputs if isinstance(own, str | Path)
    }
    record = made_by() | {"tables": list(tables), "other_input_hashes": hashes} | dict(info)
    contents = {
        **tables,
        f"{work}.json": json.dumps(record, indent=2, default=str),
        **report_for(out, work, tables, info),
    }
    stale = superseded(out, info) if book else {}
    if work == "run":
        stale.pop(FILE, None)  # which the run replaces next
    with doing("Writing the results"):
        write_results(out, contents, book, inputs, stale)


def describe_book(book: Book) -> dict[str, Any]:
    """What a record says of its inputs."""
    return {"settings": book.settings.document, "input_hashes": fingerprints(book), "book": book_digest(book)}


def describe(plan: Plan, found: Findings) -> dict[str, Any]:
    book, sampling = plan.resolved.book, plan.sampling
    return {
        **made_by(),
        "valuation_date": str(book.settings.today),
        "base_currency": book.settings.base_currency,
        "trades": len(book.trades),
        "netting_sets": len(plan.resolved.agreements.sets),
        "dates": len(plan.resolved.timeline.shown),
        "paths": sampling.paths,
        "block_paths": sampling.size,
        "pfe_paths": sampling.size * sum(len(blocks[: sampling.quantile_blocks]) for blocks in sampling.batches),
        "seed": sampling.seed,
        "integration": book.settings.simulation.integration,
        "integration_dates": len((plan.resolved.daily_timeline or plan.resolved.timeline).shown),
        "daily_paths": sampling.daily_paths,
        "method": book.settings.simulation.method,
        "precision": plan.layout.precision,
        "devices": [str(device) for device in jax.devices()],
        **describe_book(book),
        "meanings": {metric.name: metric.meaning for metric in book.metrics},
        "tables": list(found.tables),
        "notes": list(found.notes),
        "warnings": [*plan.warnings, *found.warnings],
    }
