"""Effective expected exposure, and its average over time. Abbate, section 3.1."""

import numpy as np
from jaxtyping import Float, Int

from jaxva.resolve.resolved import Resolved


def peak_so_far(ee: Float[np.ndarray, "date set"]) -> Int[np.ndarray, "date set"]:
    """The date whose expected exposure is each date's effective one, eq. 3.3."""
    record = ee >= np.maximum.accumulate(ee)
    return np.maximum.accumulate(np.where(record, np.arange(len(ee))[:, None], 0))


def time_average(resolved: Resolved, years: float = 1) -> Float[np.ndarray, "date set"]:
    """Weights of a time average over so many years, or up to a set's last payment if that is sooner.

    On the grid each step counts at the value on its last date, as in the Basel definition of effective EPE. On the
    daily timeline a date stands for the days from itself to the next.
    """
    horizon, grid = np.clip(resolved.set_last, 1, max(365 * years, 1)), resolved.timeline.grid
    if resolved.timeline.early is not None:
        return np.diff(np.minimum(grid[:, None], horizon), axis=0, append=horizon[None]) / horizon
    return np.diff(np.minimum(grid[:, None], horizon), axis=0, prepend=0) / horizon
