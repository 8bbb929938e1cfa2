"""A whole bank's XVA, and its derivative to every market quote, in JAX."""

from jaxva.api.check import check
from jaxva.api.cube import cube
from jaxva.api.example import example
from jaxva.api.explain import explain
from jaxva.api.hedge import hedge
from jaxva.api.import_ore import import_ore
from jaxva.api.other_side import other_side
from jaxva.api.own_credit import own_credit
from jaxva.api.pricer import pricer
from jaxva.api.result import Result
from jaxva.api.run import run
from jaxva.api.sa_ccr import sa_ccr
from jaxva.api.sensitivities import risk, sensitivities
from jaxva.api.stress import stress
from jaxva.api.what_if import load_run, what_if
from jaxva.book.load import Book, load
from jaxva.book.payoffs import Payoff
from jaxva.book.plug_ins import Product
from jaxva.core.errors import BookError, BookWarning
from jaxva.core.metric import Metric

__all__ = [
    "Book",
    "BookError",
    "BookWarning",
    "Metric",
    "Payoff",
    "Product",
    "Result",
    "check",
    "cube",
    "example",
    "explain",
    "hedge",
    "import_ore",
    "load",
    "load_run",
    "other_side",
    "own_credit",
    "pricer",
    "risk",
    "run",
    "sa_ccr",
    "sensitivities",
    "stress",
    "what_if",
]
