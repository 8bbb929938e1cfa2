"""The `[initial_margin]` table of book.toml."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from jaxva.book.history import DATE_ORDERS, History, read_history
from jaxva.book.io.section import Section
from jaxva.core.tenors import Tenor, parse_tenor

SHOCKS = ("relative", "absolute")


@dataclass(frozen=True)
class HistorySource:
    """A history, and how to read the rates in it. `units` is None where they are to be told from the file."""

    path: Path
    history: History
    shocks: str
    units: str | None


@dataclass(frozen=True)
class Margin:
    """How a loss is measured over a history. `histories` are by currency, pair or underlying, or `FX` for a table."""

    measure: str
    confidence: float
    horizon_days: int
    start: np.datetime64 | None
    end: np.datetime64 | None
    window: Tenor | None
    multiplier: float
    threshold: float
    method: str
    augmentation: str
    basis_functions: int
    candidates: int | None
    tolerance: float
    histories: Mapping[str, HistorySource]

    @property
    def fingerprint(self) -> str:
        """A hash of the histories' content."""
        digests = sorted((key, source.history.digest) for key, source in self.histories.items())
        return hashlib.sha256(repr(digests).encode()).hexdigest()


def read_margin(section: Section, folder: Path) -> Margin:
    """Read `[initial_margin]`, whose history files are relative to `folder`."""
    shocks, files = section.choice("shocks", SHOCKS, "absolute"), section.section("history")
    sources = {key: _source(files, key, folder, shocks) for key in files.values}
    if not sources:
        section.fault("history", 'is missing. Add [initial_margin.history], with a line such as USD = "history.csv".')
    margin = Margin(
        measure=section.choice("measure", ("var", "es"), "var"),
        confidence=section.number("confidence", 0.99, 0.5, 0.9999),
        horizon_days=section.integer("horizon_days", 10, 1, 1000),
        start=_date(section, "start"),
        end=_date(section, "end"),
        window=_window(section),
        multiplier=section.number("multiplier", 1.0, 0, 100),
        threshold=section.number("threshold", 0.0, 0, 1e15),
        method=section.choice("method", ("lsac", "full"), "lsac"),
        augmentation=section.choice("augmentation", ("auto", "none"), "auto"),
        basis_functions=section.integer("basis_functions", 41, 3, 201),
        candidates=section.integer("candidates", None, 1),
        tolerance=section.number("tolerance", 0.05, 0, 1),
        histories={key: source for key, source in sources.items() if source},
    )
    if margin.start is not None and margin.window is not None:
        section.fault("window", "cannot be given with start. Keep one.")
    section.refuse_the_rest()
    return margin


def _source(files: Section, key: str, folder: Path, shocks: str) -> HistorySource | None:
    """A file's name, or a table of `file` and how to read it."""
    given = files.raw(key)
    own = Section(given if isinstance(given, Mapping) else {"file": given}, f"{files.path}.{key}", files.faults)
    name, order = own.text("file"), own.choice("date_order", DATE_ORDERS, None)
    reading = own.choice("shocks", SHOCKS, shocks), own.choice("units", ("percent", "decimal"), None)
    own.refuse_the_rest()
    history = name and files.faults.attempt(read_history, folder / name, order)
    return HistorySource(folder / name, history, *reading) if history else None


def _date(section: Section, key: str) -> np.datetime64 | None:
    value = section.raw(key, None)
    try:
        return None if value is None else np.datetime64(date.fromisoformat(str(value)[:10]), "D")
    except ValueError:
        return section.fault(key, f'is "{value}", but must be a date, such as 2007-01-01.')


def _window(section: Section) -> Tenor | None:
    text = section.text("window", None)
    tenor = parse_tenor(text) if text else None
    if text and not (tenor and 0 < tenor.years <= 200):
        section.fault("window", f'is "{text}", but must be a length of time, such as "5Y".')
    return tenor
