"""The first stage of the pure function: inputs to curves and a model."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxva.calibrate.fit import Fit, calibrate
from jaxva.calibrate.layout import CalibrationLayout
from jaxva.market.credit import Credit, build_credit
from jaxva.market.credit_layout import CreditLayout
from jaxva.market.curve_layout import CurveLayout
from jaxva.market.curves import Curves, build_curves
from jaxva.simulate.drivers import ModelLayout
from jaxva.simulate.model import Model, build_model


class MarketLayout(NamedTuple):
    curves: CurveLayout
    credit: CreditLayout
    model: ModelLayout
    calibration: CalibrationLayout | None
    grid: Int[np.ndarray, " date"]
    daily_grid: Int[np.ndarray, " day"] | None


class CalibratedMarket(eqx.Module):
    """Today's curves and model, with the inputs' `values` that they were built from."""

    values: Float[Array, " input"]
    curves: Curves
    credit: Credit
    model: Model
    fit: Fit | None = None
    daily_credit: Credit | None = None

    @property
    def daily(self) -> "CalibratedMarket":
        """The same market, with its credit on the dates of the daily timeline."""
        return replace(self, credit=self.daily_credit, daily_credit=None)

    def with_credit(self, change: Callable[[Credit], Credit]) -> "CalibratedMarket":
        """With the same change made to the credit curves on both timelines."""
        return replace(self, credit=change(self.credit), daily_credit=self.daily_credit and change(self.daily_credit))


def build_today(values: Float[Array, " input"], layout: MarketLayout) -> CalibratedMarket:
    curves = build_curves(values, layout.curves)
    grids = [jnp.asarray(grid) for grid in (layout.grid, layout.daily_grid) if grid is not None]
    credit, *daily = build_credit(values, layout.credit, jnp.exp(curves.by_asset[0]), grids)
    model, calibration = build_model(values, layout.model), layout.calibration
    model, fit = calibrate(model, values, curves, calibration) if calibration else (model, None)
    return CalibratedMarket(values, curves, credit, model, fit, *daily)
