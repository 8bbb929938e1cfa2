"""Writing results to a folder."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from jaxva.book.errors import BookError
from jaxva.book.load import Book


def check_folder(out: Path, book: Book | None) -> None:
    """Refuse, before any long work, a folder that cannot take the results."""
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BookError(f"{out} cannot be made a folder: {error.strerror}. Choose another --out.") from None


def write_results(out: Path, contents: Mapping[str, pd.DataFrame | str], book: Book | None) -> None:
    """Each table goes to `NAME.csv` in full precision, and each text to the file that its key names."""
    check_folder(out, book)
    for name, content in contents.items():
        if isinstance(content, str):
            (out / name).write_text(content, encoding="utf-8")
        else:
            content.to_csv(out / f"{name}.csv", index=False)
