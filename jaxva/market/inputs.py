"""Every number that results can be differentiated to, in one vector."""

import numpy as np
import pandas as pd

from jaxva.core.arrays import NONE

RATING_SHIFT = "rating_shift"
LABELS = ["kind", "quote", "tenor", "term"]


class Inputs:
    """The flat vector of differentiable inputs, as it is being collected.

    An input's place is its index in that vector, and layouts hold places. The market's rows come first, in order, so a
    quote's row number is its place.
    """

    def __init__(self, market: pd.DataFrame) -> None:
        self._rows = list(market[["kind", "name", "tenor", "term", "value"]].itertuples(index=False, name=None))
        self._rating_shifts: dict[str, int] = {}

    def rating_shift(self, name: str) -> int:
        """The place of how far a name has moved along the rating scale, in logs of the intensity. It is 0 as booked."""
        if name not in self._rating_shifts:
            self._rating_shifts[name] = self.add(RATING_SHIFT, name, 0.0)
        return self._rating_shifts[name]

    def add(self, kind: str, quote: str, value: float, tenor: str = "", term: str = "") -> int:
        """The place of a new input, or NONE for a blank."""
        if np.isnan(value):
            return NONE
        self._rows.append((kind, quote, tenor, term, float(value)))
        return len(self._rows) - 1

    def table(self) -> pd.DataFrame:
        """One row for each input, in order of place, with its labels and its value."""
        return pd.DataFrame(self._rows, columns=[*LABELS, "value"])
