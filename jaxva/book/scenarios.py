"""Named moves of the quotes."""

import pandas as pd

from jaxva.book import cells
from jaxva.book.io.table import Schema, Source, read_table
from jaxva.book.settings import Settings
from jaxva.core.errors import Faults

SCENARIOS = Schema(
    "scenarios",
    {"scenario": cells.TEXT, "quote": cells.TEXT, "shift": cells.RATE, "scale": cells.RATE, "rating": cells.GRADE},
    required=("scenario", "quote"),
)


def read_scenarios(source: Source, settings: Settings) -> pd.DataFrame:
    """Each row takes the inputs that `quote` names to value · scale + shift, or gives a credit name a `rating`."""
    faults = Faults()
    table = read_table(source, SCENARIOS, settings, faults)
    faults.rows(
        table,
        table["shift"].isna() & table.scale.isna() & (table.rating == ""),
        "give a shift, a scale or both, or a rating.",
    )
    faults.rows(table, table.scale < 0, lambda row: f"scale is {row.scale:g}. It multiplies: a fall of 10% is 0.9.")
    if table.empty and not faults.messages:
        faults.add("The table of scenarios has no rows. Add one, such as: up,rates USD-SOFR,0.01")
    faults.raise_any()
    return table.fillna({"shift": 0.0, "scale": 1.0})
