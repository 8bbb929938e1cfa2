"""`example`: write a synthetic book."""

import importlib
import inspect
import pkgutil
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

from jaxva import examples
from jaxva.core.activity import doing
from jaxva.core.errors import BookError, suggest
from jaxva.report.files import check_folder


def _copy(source: Path, folder: Path) -> None:
    for path in source.iterdir():
        if path.is_file():
            shutil.copyfile(path, folder / path.name)


def writers() -> dict[str, Callable[..., None]]:
    found: dict[str, Callable[..., None]] = {
        path.parent.name: partial(_copy, path.parent) for path in Path(examples.__path__[0]).glob("*/book.toml")
    }
    for module in pkgutil.iter_modules(examples.__path__, f"{examples.__name__}."):
        found |= getattr(importlib.import_module(module.name), "BOOKS", {})
    return dict(sorted(found.items()))


def example(name: str, folder: str | Path, *, trades: int | None = None, counterparties: int | None = None) -> Path:
    """Write a synthetic book to try things on.

    Args:
        name: Such as `dealer`, `collateral`, `options` or `case-study`. `jaxva example --help` lists them.
        folder: A new or empty folder.
        trades: The number of trades, for a generated book.
        counterparties: The number of counterparties, for a generated book.

    Returns:
        The folder.

    Examples:
        >>> folder = jaxva.example("collateral", "collateral_book")
    """
    known, folder = writers(), Path(folder)
    if name not in known:
        raise BookError(f'There is no example "{name}". {suggest(name, known)}')
    size = {key: count for key, count in (("trades", trades), ("counterparties", counterparties)) if count is not None}
    for key, count in size.items():
        if key not in inspect.signature(known[name]).parameters:
            raise BookError(f'The example "{name}" takes no number of {key}. Leave it out.')
        if count < 1:
            raise BookError(f"{key} is {count}, but must be at least 1.")
    if folder.is_dir() and any(folder.iterdir()):
        raise BookError(f"{folder} is not empty, and nothing in it will be overwritten. Name a new folder.")
    check_folder(folder)
    with doing("Writing the example"):
        known[name](folder, **size)
    return folder
