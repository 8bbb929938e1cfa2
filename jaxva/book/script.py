"""A payoff's Python function, traced once into what it observes and a pure function of those observations."""

import datetime
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun
from jaxtyping import Array, ArrayLike, Float, Int

from jaxva.core.errors import BookError
from jaxva.core.tenors import days_from, parse_tenor, resolve

_FARTHEST = 100 * 366  # days

When = str | datetime.date | np.datetime64 | Sequence["When"] | np.ndarray  # a tenor or a date, or a list of them


class Request(NamedTuple):
    """One call for observations: `kind` is the method of `PayoffPath` that made it."""

    kind: str
    name: str
    term: str
    days: tuple[int, ...]


class PayoffPath:
    """One path of the market, as a payoff's function sees it.

    A date is a tenor, an ISO date or a date object, and is not adjusted. Wherever one goes a list of them can, and
    the values are then vectors. Amounts are in the payoff's currency, for each unit of its notional.
    """

    def __init__(self, today: np.datetime64, read: Callable[[int, int], Array]) -> None:
        self._today, self._read, self._count = today, read, 0
        self._requests: list[Request] = []
        self._payments: list[tuple[np.ndarray, Array]] = []
        self._rights: list[tuple[np.ndarray, Array, Array]] = []

    def price(self, name: str, date: When) -> Array:
        """An equity or commodity in its own currency, or a pair such as `EURUSD`."""
        return self._observe("price", name, "", date)

    def rate(self, index: str, date: When, term: str = "") -> Array:
        """The index's simple rate for `term` from its spot date. By default that is one period of its floating leg."""
        return self._observe("rate", index, term and _term(term), date)

    def swap_rate(self, index: str, date: When, term: str) -> Array:
        """The par rate of a spot-starting swap on the index's conventions."""
        return self._observe("swap_rate", index, _term(term), date)

    def pay(self, date: When, amount: ArrayLike | Sequence[ArrayLike]) -> None:
        """The holder receives `amount`, unless the payoff was exercised before that date."""
        days = self._days(date).ravel()
        self._payments.append((days, _each(amount, days)))

    def exercise(
        self, date: When, amount: ArrayLike | Sequence[ArrayLike] = 0.0, where: ArrayLike | Sequence[ArrayLike] = True
    ) -> None:
        """The holder may take `amount` on that date, `where` a condition holds, and give up all later payments."""
        days = self._days(date).ravel()
        self._rights.append((days, _each(amount, days), _each(where, days)))

    def _observe(self, kind: str, name: str, term: str, date: When) -> Array:
        days = self._days(date)
        if (days < 0).any():
            past = self._today + days.min()
            raise BookError(f"it observes {name} on {past}, before today. Write the known value into the function.")
        self._requests.append(Request(kind, str(name), term, tuple(days.ravel().tolist())))
        self._count += days.size
        return self._read(self._count - days.size, days.size).reshape(days.shape)

    def _days(self, date: When) -> Int[np.ndarray, "..."]:
        given, days = np.asarray(date), []
        for text in map(str, given.ravel()):
            found = resolve(text[:10], self._today)
            if found is None or days_from(self._today, found) > _FARTHEST:
                raise BookError(f'"{text}" is not a date within 100 years. Write it as 2027-03-04, or as 18M.')
            days.append(days_from(self._today, found))
        return np.array(days, np.int32).reshape(given.shape)


def _term(text: str) -> str:
    tenor = parse_tenor(str(text))
    if tenor is None or not 0 < tenor.years <= 100:
        raise BookError(f'term "{text}" is not a length of time up to 100 years. Write it as 3M or 10Y.')
    return text


def _each(amount: ArrayLike | Sequence[ArrayLike], days: np.ndarray) -> Float[Array, " date"]:
    amount = jnp.asarray(amount, float)
    if amount.shape not in ((), (1,), days.shape):
        raise BookError(f"it gives amounts of shape {amount.shape} for {len(days)} dates. Give one, or one a date.")
    return jnp.broadcast_to(amount, days.shape)


class Amounts(NamedTuple):
    """`allowed` is 1 where the holder may exercise, and 0 elsewhere."""

    payments: Float[Array, "payment ..."]
    exercise: Float[Array, "chance ..."]
    allowed: Float[Array, "chance ..."]


@dataclass(frozen=True)
class Script:
    """`amounts` takes one path's observations, in the order of `requests`. Equal scripts share compiled code.

    The days of the payments and of the chances to exercise are those still to come, and the chances are in order.
    """

    digest: str
    requests: tuple[Request, ...]
    payments: tuple[int, ...]
    chances: tuple[int, ...]
    amounts: Callable[[Float[Array, " observation"]], Amounts] = field(compare=False, repr=False)

    @property
    def seen(self) -> Int[np.ndarray, " observation"]:
        """The day of each observation."""
        return np.array([day for request in self.requests for day in request.days], np.int32)

    @property
    def last(self) -> int:
        """The day of the last payment or chance to exercise, or 0 if none is to come."""
        return max((0, *self.payments, *self.chances))


def trace(function: Callable[[PayoffPath], object], today: np.datetime64) -> Script:
    """Trace a payoff's function into a `Script`.

    The function runs twice: to count its observations, and then to record its arithmetic.
    """
    found: dict[str, Any] = {}

    def run(read: Callable[[int, int], Array]) -> Amounts:
        path = PayoffPath(today, read)
        function(path)
        if not path._payments and not path._rights:
            raise BookError("it neither pays nor can be exercised. Call path.pay or path.exercise.")
        paid, payments = _joined(path._payments, 1)
        chances, exercise, allowed = _joined(path._rights, 2)
        if len(np.unique(chances)) < len(chances):
            raise BookError("it has two rights to exercise on one date. Give one, for the larger amount.")
        due, order = np.flatnonzero(paid > 0), np.argsort(chances)[(chances <= 0).sum() :]
        days = (tuple(paid[due].tolist()), tuple(chances[order].tolist()))
        found.update(count=path._count, terms=(tuple(path._requests), *days))
        worthwhile = True if len(due) else exercise[order] > 0
        return Amounts(payments[due], exercise[order], ((allowed[order] != 0) & worthwhile).astype(float))

    try:
        with jax.enable_x64(True):
            jax.eval_shape(lambda value: run(lambda _, size: jnp.full(size, value)), 1.0)
            program = jax.make_jaxpr(lambda seen: run(lambda at, size: seen[at : at + size]))(np.ones(found["count"]))
    except jax.errors.JAXTypeError:
        raise BookError(
            "it uses an observation in Python's if, max or float, or in NumPy. Use jax.numpy's where and maximum."
        ) from None
    text = f"{program}{found['terms']}".encode() + b"".join(np.asarray(c).tobytes() for c in program.consts)
    digest = hashlib.sha256(text).hexdigest()
    requests, payments, chances = found["terms"]
    script = Script(digest, requests, payments, chances, lambda seen: Amounts(*jaxpr_as_fun(program)(seen)))
    if script.seen.max(initial=0) > script.last:
        raise BookError(
            f"it observes {today + script.seen.max()}, after its last payment. Pay later, or observe sooner."
        )
    return script


def _joined(
    calls: Sequence[tuple[np.ndarray, *tuple[Array, ...]]], width: int
) -> tuple[np.ndarray, *tuple[Array, ...]]:
    days, *columns = zip((np.zeros(0, np.int32), *[jnp.zeros(0)] * width), *calls, strict=True)
    return np.concatenate(days), *(jnp.concatenate(column) for column in columns)
