"""Writing results to a folder: all of them or none, never over an input, and safe to open in a spreadsheet."""

import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from jaxva.book.load import TABLES, Book
from jaxva.core.errors import BookError

_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_NAMES = ("name", "quote", "counterparty", "netting_set", "trade_id")  # columns that stay text, though all digits


def check_folder(out: Path) -> None:
    """Refuse, before any long work, a folder that cannot take the results."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise BookError(f"{out} cannot be a folder for results: {error.strerror}. Choose another --out.") from None


def write_results(
    out: Path,
    contents: Mapping[str, pd.DataFrame | str | bytes],
    book: Book | None,
    inputs: Iterable[object] = (),
    stale: Mapping[str, str] | None = None,
) -> None:
    """Each table goes to `NAME.csv` in full precision, and anything else to the file that its key names.

    The book's files, and any paths among `inputs`, are never replaced. Everything is written aside first and then
    renamed into place, so that a failure leaves the earlier results as they were. `stale` files, which are
    another book's, each go to the subfolder named, unless they are replaced.
    """
    check_folder(out)
    files = {f"{name}.csv" if isinstance(item, pd.DataFrame) else name: item for name, item in contents.items()}
    protected = {Path(path).resolve() for path in (*inputs, *_inputs(book)) if isinstance(path, str | Path)}
    for name in files:
        if (out / name).resolve() in protected or (out / name).is_dir():
            raise BookError(f"{out / name} is an input or a folder, and will not be overwritten. Choose another --out.")
    try:
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=out) as aside:
            for number, content in enumerate(files.values()):
                _write(Path(aside, f"{number}.new"), content)
            with _set_aside(
                out, {k: v for k, v in (stale or {}).items() if (out / k).resolve() not in protected}, files
            ):
                _swap_in(Path(aside), [out / name for name in files])
    except OSError as error:
        raise BookError(f"The results cannot be written to {out}: {error.strerror}. Earlier ones are kept.") from None


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """With an apostrophe before each text that a spreadsheet would run as a formula. The readers take it off again."""

    def quoted(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA) else cell

    table = table.rename(columns=quoted)
    for place, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "O" and any(quoted(cell) is not cell for cell in column.unique()):
            table.isetitem(place, column.map(quoted))
    return table


def read_result(path: Path) -> pd.DataFrame:
    """A table as `write_results` wrote it."""
    table = pd.read_csv(path, keep_default_na=False, na_values=[""], converters=dict.fromkeys(_NAMES, str))
    names = [column for column in _NAMES if column in table]
    return table.assign(**{name: table[name].str.replace(r"^'(?=[=+\-@\t\r])", "", regex=True) for name in names})


def _write(path: Path, content: pd.DataFrame | str | bytes) -> None:
    if isinstance(content, pd.DataFrame):
        as_text(content).to_csv(path, index=False)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)


@contextmanager
def _set_aside(out: Path, stale: Mapping[str, str], replaced: Collection[str]) -> Iterator[None]:
    """Move the stale files that nothing replaces, with a copy of their record. A failure brings them back."""
    leaving = [name for name in stale if name not in replaced]
    for folder in {stale[name] for name in leaving}:
        shutil.rmtree(out / folder, ignore_errors=True)
        (out / folder).mkdir(parents=True)
        for record in (name for name in stale if stale[name] == folder and name.endswith(".json")):
            shutil.copyfile(out / record, out / folder / record)
    moved = []
    try:
        for name in leaving:
            (out / name).replace(out / stale[name] / name)
            moved.append(name)
        yield
    except BaseException:
        for name in moved:
            (out / stale[name] / name).replace(out / name)
        raise


def _swap_in(aside: Path, targets: list[Path]) -> None:
    """No name is ever missing or half written, and an interruption puts the old files back."""
    for number, target in enumerate(targets):
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists():
            try:
                (aside / f"{number}.old").hardlink_to(target)
            except OSError:
                shutil.copyfile(target, aside / f"{number}.old")
    try:
        for number, target in enumerate(targets):
            (aside / f"{number}.new").replace(target)
    except BaseException:
        for number, target in enumerate(targets):
            if not (aside / f"{number}.new").exists():
                old = aside / f"{number}.old"
                old.replace(target) if old.exists() else target.unlink()
        raise


def _inputs(book: Book | None) -> Iterator[Path]:
    """What the book was read from, the names that its folder reserves, and the files that its settings name."""
    if book is None:
        return
    yield from book.files
    if book.folder:
        yield from (book.folder / f"{name}.csv" for name in TABLES)
    for text in _texts(book.settings.document):
        with suppress(OSError, ValueError):
            if (path := (book.folder or Path()) / text).is_file():
                yield path


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    for item in value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else ():
        yield from _texts(item)
