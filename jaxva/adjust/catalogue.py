"""The one list of the adjustments. Each reads the state as those before it have left it."""

from collections.abc import Iterable

from jaxva.adjust import colva, credit, funding, own
from jaxva.adjust.capital import adjustment as capital
from jaxva.adjust.margin import adjustment as margin
from jaxva.adjust.protocol import Adjustment
from jaxva.adjust.views import adjustment as views
from jaxva.book.load import Book
from jaxva.core.errors import BookError
from jaxva.core.metric import DESK_NAMES, Metric
from jaxva.resolve.levels import LEVELS
from jaxva.resolve.resolved import Resolved

_FEATURES = (margin, capital, views, credit, funding, colva, own)

NPV = Metric("npv", meaning="Value today, free of any adjustment", benefit=True, level="unit")
BUILT_IN_METRICS = {metric.name: metric for feature in _FEATURES for metric in (*feature.METRICS, NPV)}


def lay_out_adjustments(resolved: Resolved) -> tuple[Adjustment, ...]:
    """Those that the book asks for."""
    found = (feature.lay_out(resolved) for feature in _FEATURES)
    return tuple(adjustment for adjustment in found if adjustment is not None)


def metrics_of(book: Book) -> dict[str, Metric]:
    """Every metric that the book can have, by name."""
    taken = {
        *BUILT_IN_METRICS,
        *views.DERIVED,
        *DESK_NAMES,
        "cva",
        "by",
        "stderr",
        "candidate",
        "case",
        "batch",
        *LEVELS,
    }
    if clashes := [metric.name for metric in book.metrics if metric.name in taken]:
        raise BookError(*(f'metric "{name}": jaxva uses that name. Choose another.' for name in clashes))
    return BUILT_IN_METRICS | {metric.name: metric for metric in book.metrics}


def gains(book: Book, names: Iterable[str]) -> dict[str, float]:
    """+1 for each metric that the bank gains by, and -1 for each that is a cost."""
    known = metrics_of(book)
    return {name: 1.0 if name in known and known[name].benefit else -1.0 for name in names}
