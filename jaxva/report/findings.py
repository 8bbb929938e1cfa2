"""What a feature adds to a run's results."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Findings:
    """A table replaces any of the same name. `notes` inform, and `warnings` put a result in doubt."""

    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __or__(self, other: "Findings") -> "Findings":
        return Findings({**self.tables, **other.tables}, self.notes + other.notes, self.warnings + other.warnings)
