"""Each funding set's position, and its cost of funding, date by date."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxva.core.estimates import mean_and_error
from jaxva.report.tables import by_date
from jaxva.resolve.levels import Level
from jaxva.resolve.resolved import Resolved


def funding_positions(
    resolved: Resolved, levels: Mapping[str, Level], profiles: Mapping[str, Any], weights: Sequence[int]
) -> pd.DataFrame:
    """Albanese and Andersen (2014): the discounted positions of Figure 3, and eq. 47 and 48 in money a year.

    `profiles` are by batch, date and funding set.
    """
    grid = resolved.timeline.grid
    steps = np.diff(grid) / 365
    span = (np.append(steps, 0) + np.append(0, steps))[:, None] / 2
    samples = {
        "expected": profiles["need"] - profiles["surplus"],
        "positive": profiles["need"],
        "negative": profiles["surplus"],
        "forward_fva": profiles["fva"] / span,
        "forward_sfva": profiles["sfva"] / span,
    }
    frames = []
    for key in ("book", "funding_set"):
        level, columns = levels[key], {}
        for name, values in samples.items():
            columns[name], columns[f"{name}_stderr"] = mean_and_error(level.add(level.funding, values), weights)
        frame = by_date(key, level.names, resolved.universe.today + resolved.timeline.shown, columns)
        frames.append(frame[["level", "name", "date", *columns]])
    return pd.concat(frames, ignore_index=True)
