"""How a fault in the input, or a doubt about it, reaches the user."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # the command line imports this module before it knows whether it needs them
    import numpy as np
    import pandas as pd
    from jaxtyping import Bool

# A row from `DataFrame.itertuples`. Its attributes are the table's columns, which a type checker cannot know.
TableRow = Any


SHOWN_PER_CHECK = 10
_NAMES_SHOWN = 20


class BookError(ValueError):
    """The input cannot be used. `faults` holds one message for each thing to mend."""

    def __init__(self, *faults: str) -> None:
        super().__init__("\n".join(faults))
        self.faults = faults


class BookWarning(UserWarning):
    """The run goes on, but its reader should know this."""


class Faults:
    """Collects faults, so that the user hears of them all at once."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def add(self, message: str) -> None:
        self.messages.append(message)

    def rows(
        self,
        table: pd.DataFrame,
        bad: pd.Series | Bool[np.ndarray, " row"] | slice,
        say: str | Callable[[TableRow], str],
    ) -> None:
        """Report the rows of `table` where `bad` holds; `say` is a message, or makes one from a row."""
        if not isinstance(bad, slice) and not bad.any():
            return
        found = table[bad].sort_values("line")
        for row in found.head(SHOWN_PER_CHECK).itertuples():
            self.add(f"{place(row)}: {say if isinstance(say, str) else say(row)}")
        if len(found) > SHOWN_PER_CHECK:
            self.add(f"{found['source'].iloc[0]}: and {len(found) - SHOWN_PER_CHECK:,} more rows with that fault.")

    def attempt(self, work: Callable[..., object], *arguments: object) -> Any:
        """The result of `work`, or None with its faults added to these.

        The result is untyped because callers use it after `raise_any`, when it cannot be None.
        """
        try:
            return work(*arguments)
        except BookError as error:
            self.messages.extend(error.faults)
            return None

    def raise_any(self) -> None:
        """Raise a `BookError` with every distinct message, if there is one."""
        if self.messages:
            raise BookError(*dict.fromkeys(self.messages))


def place(row: TableRow) -> str:
    """Where a table's row came from: `trades.csv, line 14 (trade T13)`."""
    trade = getattr(row, "trade_id", "")
    return f"{row.source}, line {row.line}" + (f" (trade {trade})" if trade else "")


def some_of(names: Sequence[str]) -> str:
    """A list short enough for a message."""
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for a name that is not known: the nearest one, or else the choices."""
    names = {str(name).casefold(): str(name) for name in known}
    near = difflib.get_close_matches(str(word).casefold(), names, n=1, cutoff=0.7)
    near = near or [name for name in names if name.endswith(f"-{str(word).casefold()}")]  # SOFR, for USD-SOFR
    if near:
        return f'Did you mean "{names[near[0]]}"?'
    choices = sorted(names.values())
    return f"Use one of: {', '.join(choices[:20])}{', ...' if len(choices) > 20 else ''}." if choices else ""
