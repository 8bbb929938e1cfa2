"""What the verbs that differentiate a run share: their start and their end."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxva.api.result import Result
from jaxva.api.run import describe, files_of
from jaxva.book.errors import BookWarning
from jaxva.book.load import Book, with_simulation
from jaxva.engine.notes import notes_on
from jaxva.engine.plan import Plan
from jaxva.report.files import check_folder, write_results
from jaxva.report.findings import Findings


def opened(book: Book | str | Path, paths: int | None, seed: int | None, out: str | Path | None) -> Book:
    """The book, once it is known that `out` can take the results."""
    book = with_simulation(book, paths=paths, seed=seed)
    if out is not None:
        check_folder(Path(out))
    return book


def listed(words: str | Iterable[str]) -> list[str]:
    return [words] if isinstance(words, str) else list(dict.fromkeys(map(str, words)))


def publish(name: str, plan: Plan, found: Findings, out: str | Path | None, inputs: Iterable[Any] = ()) -> Result:
    """With `out`, the tables are written there, and what was run to `NAME.json`. No file among `inputs` is replaced."""
    found = Findings(notes=notes_on(plan.resolved)) | found
    info = describe(plan, found)
    if out is not None:
        write_results(Path(out), files_of(name, found, info, Path(out)), plan.resolved.book, inputs)
    for message in found.warnings:
        warnings.warn(message, BookWarning, stacklevel=3)
    return Result(found.tables, info)
