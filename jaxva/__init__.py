"""A whole bank's XVA, and its derivative to every market quote, in JAX."""

from jaxva.api.example import example
from jaxva.api.pricer import pricer
from jaxva.api.result import Result
from jaxva.api.run import run
from jaxva.book.errors import BookError, BookWarning
from jaxva.book.load import Book, load

__all__ = ["Book", "BookError", "BookWarning", "Result", "example", "load", "pricer", "run"]
