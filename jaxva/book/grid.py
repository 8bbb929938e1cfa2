"""The dates on which exposure is measured."""

import re
from dataclasses import dataclass

import numpy as np

from jaxva.core.errors import BookError
from jaxva.core.tenors import Dates, Tenor, parse_tenor, resolve

MAX_DATES = 12_000


@dataclass(frozen=True)
class Grid:
    """Parts such as `1M to 2Y`: a step, and where it stops. The last part goes on for as long as needed."""

    text: str
    today: np.datetime64
    parts: tuple[tuple[Tenor, np.datetime64 | None], ...]

    def through(self, last: np.datetime64) -> Dates:
        """The dates from today to the first one after `last`."""
        dates = np.array([self.today])
        for number, (step, stop) in enumerate(self.parts, 1):
            open_ended = stop is None or number == len(self.parts)
            end = last if stop is None or open_ended else stop
            count = max(int((end - dates[-1]).astype(int)), 0) // (28 * step.months + step.days) + 2
            later = step.after(dates[-1], np.arange(1, count))
            dates = np.concatenate([dates, later if open_ended else later[later <= stop]])
        return dates[: np.searchsorted(dates, max(last, self.today), side="right") + 1]


def parse_grid(text: str, today: np.datetime64) -> Grid:
    """The grid that text such as `1M to 2Y, 3M to 10Y, 1Y` describes."""
    parts: list[tuple[Tenor, np.datetime64 | None]] = []
    for part in text.split(","):
        step_text, *stop_text = re.split(r"\s+to\s+", part.strip(), maxsplit=1, flags=re.IGNORECASE)
        step, stop = parse_tenor(step_text), resolve(stop_text[0], today) if stop_text else None
        previous = parts[-1][1] if parts else today
        if step is None or step == Tenor() or previous is None or (stop_text and (stop is None or stop <= previous)):
            raise BookError(
                f'book.toml: [simulation] grid "{text}" cannot be read at "{part.strip()}". '
                'Write steps with rising ends, such as "1M to 2Y, 3M to 10Y, 1Y".'
            )
        parts.append((step, stop))
    return Grid(text, today, tuple(parts))
