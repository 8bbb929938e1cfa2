"""What the verbs return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from jaxva.incremental.saved import SavedRun
from jaxva.report.plots import plot_exposure, tables_as_html


@dataclass(frozen=True, eq=False)
class Result:
    """Tables by name, each also an attribute: `result.xva` is what `xva.csv` holds.

    `info` says what was run, with its `notes` and `warnings`. `saved` is what `what_if` needs of a run, and is left
    out of a pickle.
    """

    tables: Mapping[str, pd.DataFrame]
    info: Mapping[str, Any] = field(default_factory=dict)
    saved: SavedRun | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.tables, self.info)

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables = self.__dict__.get("tables", {})
        if name not in tables:
            raise AttributeError(f"This result has no table {name!r}. It has {', '.join(tables)}.")
        return tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def plot(self, name: str = "book", *, level: str | None = None, ax: Any = None) -> Any:
        """Matplotlib axes with a name's exposure. A name at several levels is taken at its lowest."""
        return plot_exposure(self.exposure, name, level, ax)

    def _repr_html_(self) -> str:
        return tables_as_html(self.tables)

    def __repr__(self) -> str:
        return f"Result({', '.join(f'{name}: {len(table):,} rows' for name, table in self.tables.items())})"
