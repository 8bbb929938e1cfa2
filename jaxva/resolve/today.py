"""The first stage of the pure function: inputs to curves and a model."""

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


class CalibratedMarket(eqx.Module):
    values: Float[Array, " input"]
    curves: Curves
    credit: Credit
    model: Model
    fit: Fit | None = None


def build_today(values: Float[Array, " input"], layout: MarketLayout) -> CalibratedMarket:
    curves = build_curves(values, layout.curves)
    credit = build_credit(values, layout.credit, jnp.exp(curves.by_asset[0]), jnp.asarray(layout.grid))
    model, calibration = build_model(values, layout.model), layout.calibration
    model, fit = calibrate(model, values, curves, calibration) if calibration else (model, None)
    return CalibratedMarket(values, curves, credit, model, fit)
