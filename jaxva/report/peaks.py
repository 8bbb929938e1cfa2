"""The highest points of the exposure profiles. Abbate, section 3.1.

The dates of the peaks are read from the mean over all batches. Each batch is then taken on those dates, which
gives standard errors and does not add the noise of a batch to its maximum.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxva.core.estimates import mean_and_error
from jaxva.engine.simulation import SimulatedRun
from jaxva.resolve.levels import Level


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
