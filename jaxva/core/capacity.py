"""A compiled shape is a capacity, not a count.

Each axis that depends on the trades or on the valuation date is rounded up, and padded with entries that change no
figure. Tomorrow's book then has today's shapes, and runs on today's compiled code.
"""

from collections.abc import Sequence
from typing import NamedTuple

_MANY_ROWS = 100  # from which a run takes longer than compiling it, and padding is kept small
_LONG = 2**15  # entries, from which the same goes for any axis


class Capacity(NamedTuple):
    """An axis has at least `least` entries, and beyond that one of `sizes` evenly spaced lengths in each doubling."""

    least: int = 0
    sizes: int = 2**30

    def for_(self, count: int) -> int:
        """The length of an axis that holds `count` entries."""
        sizes = self.sizes if count < _LONG else max(self.sizes, 8)
        step = max(2 ** count.bit_length() // (2 * sizes), 1)
        return self.least if count <= self.least else -(-count // step) * step


class AssetShape(NamedTuple):
    """The features that an asset has at least, whether or not the trades need them. See `RunningCoupons`."""

    asset: int
    nodes: int
    slots: int
    fixes: bool
    sources: Sequence[int]


class Capacities(NamedTuple):
    """The axes that are worked on once a run can be generous. Those of a block of paths cost time on every path."""

    trades: Capacity = Capacity()
    flows: Capacity = Capacity()  # and what compression makes of them
    dates: Capacity = Capacity()  # of the grid, and the steps between them
    days: Capacity = Capacity()  # of the daily timeline
    nodes: Capacity = Capacity()  # maturities, in each currency
    slots: Capacity = Capacity()  # features of running coupons, in each currency
    daily_slots: Capacity = Capacity()  # the same on the daily timeline, where a coupon needs only one
    assets: tuple[AssetShape, ...] = ()  # a saved run's, which all its what-ifs share


SMALL_BOOK = Capacities(
    trades=Capacity(256, 1),
    flows=Capacity(4096, 2),
    dates=Capacity(16, 4),
    days=Capacity(512, 4),
    nodes=Capacity(10, 2),
    slots=Capacity(32, 2),
    daily_slots=Capacity(16, 2),
)
LARGE_BOOK = Capacities(
    trades=Capacity(256, 4),
    flows=Capacity(4096, 2),
    dates=Capacity(0, 16),
    days=Capacity(0, 16),
    slots=Capacity(0, 4),
    daily_slots=Capacity(0, 4),
)


def capacities_for(rows: int) -> Capacities:
    """For a book with this many rows of values, one for each netting set or CSA."""
    return SMALL_BOOK if rows < _MANY_ROWS else LARGE_BOOK
