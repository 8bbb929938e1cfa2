"""The first stage of the pure function: inputs to curves and a model."""

import warnings
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.book.errors import BookWarning, Faults
from jaxva.book.load import Book
from jaxva.engine.calibrate import Fit, calibrate
from jaxva.engine.compiler import compiled
from jaxva.engine.residuals import doubts
from jaxva.market.credit import Credit, build_credit
from jaxva.market.curves import Curves, build_curves
from jaxva.products.credit import CreditLayout
from jaxva.products.drivers import ModelLayout
from jaxva.products.instruments import CurveLayout
from jaxva.products.universe import survey
from jaxva.simulate.model import Model, build_model

_MISFIT = 1e-9


class MarketLayout(NamedTuple):
    curves: CurveLayout
    credit: CreditLayout
    model: ModelLayout
    grid: Int[np.ndarray, " date"]


class Today(eqx.Module):
    values: Float[Array, " input"]
    curves: Curves
    credit: Credit
    model: Model
    fit: Fit | None = None


def build_today(values: Float[Array, " input"], layout: MarketLayout) -> Today:
    curves = build_curves(values, layout.curves)
    credit = build_credit(values, layout.credit, jnp.exp(curves.by_asset[0]), jnp.asarray(layout.grid))
    model, calibration = build_model(values, layout.model), layout.model.calibration
    model, fit = calibrate(model, values, curves, calibration) if calibration else (model, None)
    return Today(values, curves, credit, model, fit)


def checked_today(values: Float[np.ndarray, " input"], layout: MarketLayout, book: Book) -> Today:
    """On the host, in NumPy arrays, with an error for the quotes that no curve can match.

    A poor calibration is a warning here, which every verb passes through before it simulates.
    """
    today: Any = jax.device_get(compiled(build_today)(values, layout))
    faults, market, credit = Faults(), book.market, layout.credit

    def report(places: np.ndarray, bad: np.ndarray, message: str) -> None:
        rows = market[market.index.isin(places[bad])]
        faults.rows(rows, slice(None), lambda row: f"{row.kind} {row.name} {row.tenor} {row.value:g} {message}")

    missed = ~(np.abs(today.curves.misfit) < _MISFIT) & layout.curves.is_par
    report(layout.curves.quote, missed, "cannot be matched by any curve. Check it and its neighbours.")
    faults.raise_any()
    negative = today.credit.intensity[credit.quoted] < -_MISFIT
    missed = ~(np.abs(today.credit.misfit) < _MISFIT) & ~negative.any(axis=1, keepdims=True)
    places = credit.pillars.place[credit.quoted]
    report(places, negative, "implies a negative hazard rate: it is too far below the quote before it.")
    report(places, missed, "cannot be matched by any hazard rate. Check the curve and its recovery.")
    faults.raise_any()
    for message in doubts(book, survey(book), today.fit) if today.fit else ():
        warnings.warn(message, BookWarning, stacklevel=2)
    return today
