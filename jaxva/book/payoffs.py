"""A user's own payoffs, as trades of a book."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxva.book.errors import BookError
from jaxva.book.settings import Settings

PAYOFF = "payoff"  # their `type` among the trades


def join_payoffs(trades: pd.DataFrame, payoffs: Sequence[Any], settings: Settings) -> pd.DataFrame:
    """The trades with a row for each payoff, in order of `trade_id`."""
    if payoffs:
        raise BookError("Payoffs of a user's own are not supported.")
    return trades
