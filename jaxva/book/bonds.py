"""The table of the bonds that the bank has issued."""

from pathlib import Path

import pandas as pd

from jaxva.book import cells
from jaxva.book.io.table import Schema, not_a_decimal, read_table
from jaxva.book.settings import Settings
from jaxva.core.errors import Faults

RATES = ("rate", "ois", "cds")
BONDS = Schema(
    "issued_bonds",
    {
        "bond_id": cells.TEXT,
        "notional": cells.AMOUNT,
        "start": cells.DATE,
        "end": cells.DATE,
        **dict.fromkeys(RATES, cells.RATE),
    },
    required=("bond_id", "notional", "end", *RATES),
)


def read_bonds(path: Path, settings: Settings) -> pd.DataFrame:
    """Those that have yet to mature. `start` is today for a bond already issued."""
    faults, today = Faults(), pd.Timestamp(settings.today)
    table = read_table(path, BONDS, settings, faults)
    faults.rows(table, table.bond_id.duplicated(), lambda r: f'"{r.bond_id}" is used twice. Give each bond its own id.')
    faults.rows(table, table.notional <= 0, lambda r: f"notional is {r.notional:g}, but must be positive.")
    faults.rows(table, table.end <= table.start, lambda r: f"end {r.end:%Y-%m-%d} must be after the start.")
    for column in RATES:
        large = table[column].abs() > 0.5
        faults.rows(table, large, lambda r, c=column: not_a_decimal(BONDS.name, c, getattr(r, c)))
    if not faults.messages and not (table.end > today).any():
        faults.add(f"{path.name}: no bond ends after {settings.today}. Add one, or remove issued_bonds from [views].")
    faults.raise_any()
    table = table.assign(start=table.start.where(table.start > today, today))
    return table[table.end > today].sort_values("bond_id", ignore_index=True)
