"""The highest points of the exposure profiles. Abbate, section 3.1.

The dates of the peaks are read from the mean over all batches. Each batch is then taken on those dates, which
gives standard errors and does not add the noise of a batch to its maximum.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxva.engine.simulation import SimulatedRun
from jaxva.resolve.levels import Level, mean_and_error
from jaxva.resolve.resolved import Resolved


def peak_so_far(ee: Float[np.ndarray, "date set"]) -> Int[np.ndarray, "date set"]:
    """The date whose expected exposure is each date's effective one, eq. 3.3."""
    record = ee >= np.maximum.accumulate(ee)
    return np.maximum.accumulate(np.where(record, np.arange(len(ee))[:, None], 0))


def time_average(resolved: Resolved, years: float = 1) -> Float[np.ndarray, "date set"]:
    """Weights of a time average over so many years, or up to a set's last payment if that is sooner.

    Each step counts at the value on its last date, as in the Basel definition of effective EPE.
    """
    horizon, grid = np.clip(resolved.set_last, 1, max(365 * years, 1)), resolved.timeline.grid
    return np.diff(np.minimum(grid[:, None], horizon), axis=0, prepend=0) / horizon


def peak_pfe(levels: Mapping[str, Level], outcome: SimulatedRun) -> pd.DataFrame:
    """As rows of the table of metrics."""
    profiles = [np.asarray(batch.pfe) for batch in outcome.batches]
    peak = sum(profiles[1:], profiles[0]).argmax(axis=0)
    samples = np.stack([profile[peak, np.arange(len(peak))] for profile in profiles])
    value, error = mean_and_error(samples, np.ones(len(samples)))
    return pd.concat(
        pd.DataFrame({"level": key, "name": levels[key].names, "metric": "peak_pfe"}).assign(
            value=value[column], stderr=error[column]
        )
        for key, column in outcome.quantiles.column.items()
    )
