"""Results in a notebook: tables as HTML, and a plot of exposure."""

from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from jaxva.core.errors import BookError, suggest
from jaxva.report.words import readable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS = 16


def tables_as_html(tables: Mapping[str, pd.DataFrame]) -> str:
    """The first rows of each table, the book's adjustments or else the first table open."""
    lead = "xva" if "xva" in tables else next(iter(tables), "")
    return "".join(
        f"<details{' open' * (name == lead)}><summary><b>{escape(name)}</b>: {len(table):,} rows</summary>"
        f"{table.head(_ROWS).to_html(index=False, float_format=readable, border=0)}</details>"
        for name, table in sorted(tables.items(), key=lambda item: item[0] != lead)
    )


def plot_exposure(exposure: pd.DataFrame, name: str, level: str | None, axes: "Axes | None") -> "Axes":
    """Draw one name's exposure profiles in millions, with ENE below the axis, on `axes` or on new ones."""
    rows = exposure[(exposure.name == name) & ((exposure.level == level) | (level is None))]
    if rows.empty:
        raise BookError(f'There is no exposure for "{name}". {suggest(name, exposure.name.unique())}')
    lines = rows[rows.level == rows.level.iloc[-1]].set_index("date").filter(["epe", "ene", "pfe", "eim"]) / 1e6
    drawn = lines.assign(ene=-lines.ene).plot(ax=axes, grid=True, xlabel="", ylabel="millions")
    drawn.set_title(f"Exposure: {name}", parse_math=False)
    return drawn
