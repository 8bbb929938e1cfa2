"""A user's own payoffs, as trades of a book."""

import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from jaxva.book.script import PayoffPath, Script, trace
from jaxva.book.settings import Settings
from jaxva.core.errors import BookError, Faults

PAYOFF = "payoff"  # their `type` among the trades
_PATHS = range(4096, 2**20 + 1)


@dataclass(frozen=True)
class Payoff:
    """A trade that a Python function describes. Pass some to `load` as `payoffs`.

    Args:
        trade_id: Its name in the tables.
        netting_set: The netting set that it is in.
        function: Takes a path. It reads `path.price`, `path.rate` and `path.swap_rate`, computes with `jax.numpy`, and
            says what the holder gets with `path.pay` and `path.exercise`.
        currency: What it pays in. The base currency by default.
        notional: Multiplies every payment.
        side: `buy` if the bank is the holder, or `sell`.
        csa: Its CSA, if the netting set has several.
        training_paths: The paths of each of the two simulations that its values are fitted on.

    Examples:
        >>> def call(path):
        ...     path.pay("2027-06-15", jnp.maximum(path.price("EURUSD", "2027-06-15") - 1.2, 0))
        >>> payoff = jaxva.Payoff("CALL", "AIRLINE", call, notional=1e7)
    """

    trade_id: str
    netting_set: str
    function: Callable[[PayoffPath], Any]
    _: KW_ONLY
    currency: str = ""
    notional: float = 1.0
    side: str = "buy"
    csa: str = ""
    training_paths: int = 32768


def script_of(payoff: Payoff, settings: Settings) -> Script:
    """Trace a payoff's function. Any fault in it is reported with the trade's name."""
    try:
        return trace(payoff.function, settings.today)
    except BookError as error:
        raise BookError(f"payoff {payoff.trade_id}: {error}") from None


def join_payoffs(trades: pd.DataFrame, payoffs: Sequence[Payoff], settings: Settings) -> pd.DataFrame:
    """The trades with a row for each payoff, in order of `trade_id`.

    A row's `option` identifies its function, so that the table's hash changes when the function does.
    """
    if not payoffs:
        return trades
    if isinstance(payoffs, Payoff) or not all(isinstance(payoff, Payoff) for payoff in payoffs):
        raise BookError("payoffs must be a list of jaxva.Payoff(trade_id, netting_set, function).")
    faults = Faults()
    scripts = [faults.attempt(lambda payoff: script_of(_checked(payoff), settings), payoff) for payoff in payoffs]
    faults.raise_any()
    texts = [name for name in trades.columns if pd.api.types.is_string_dtype(trades[name].dtype)]
    rows = trades.iloc[:0].reindex(range(len(payoffs)))
    rows = rows.assign(**dict.fromkeys(texts, "")).assign(
        **{name: [getattr(payoff, name) for payoff in payoffs] for name in ("trade_id", "netting_set", "csa", "side")},
        source="payoffs",
        line=np.arange(len(payoffs)) + 1,
        type=PAYOFF,
        currency=[payoff.currency or settings.base_currency for payoff in payoffs],
        notional=[float(payoff.notional) for payoff in payoffs],
        end=np.array([settings.today + script.last for script in scripts], "datetime64[s]"),
        option=[f"{script.digest} {payoff.training_paths}" for payoff, script in zip(payoffs, scripts, strict=True)],
    )
    joined = pd.concat([trades, rows], ignore_index=True)
    faults.rows(joined, joined.trade_id.duplicated(), "this trade_id is used twice. Give each trade its own.")
    faults.raise_any()
    return joined.sort_values("trade_id", ignore_index=True)


def _checked(payoff: Payoff) -> Payoff:
    notional, paths = payoff.notional, payoff.training_paths
    wanted = {
        "trade_id": ("a name", isinstance(payoff.trade_id, str) and payoff.trade_id),
        "netting_set": ("a name", isinstance(payoff.netting_set, str) and payoff.netting_set),
        "function": ("a function of a path", callable(payoff.function)),
        "currency": ("a code such as USD", re.fullmatch("([A-Z]{3})?", str(payoff.currency))),
        "notional": (
            "positive: the side gives the direction",
            isinstance(notional, Real) and 0 < float(notional) < np.inf,
        ),
        "side": ("buy or sell", payoff.side in ("buy", "sell")),
        "training_paths": (
            f"from {_PATHS[0]:,} to {_PATHS[-1]:,}",
            isinstance(paths, Integral) and int(paths) in _PATHS,
        ),
    }
    wrong = [
        f"{name} is {getattr(payoff, name)!r}, but must be {what}." for name, (what, ok) in wanted.items() if not ok
    ]
    if wrong:
        raise BookError(*(f"payoff {payoff.trade_id}: {message}" for message in wrong))
    return payoff
