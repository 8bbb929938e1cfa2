"""Whether this installation gives the right numbers: a small run and its gradient, against a closed form."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtr

from jaxva.api.pricer import pricer
from jaxva.api.run import run
from jaxva.book.load import Book, load
from jaxva.core.activity import doing

_SPOT, _VOLATILITY, _HAZARD, _RECOVERY, _NOTIONAL = 1.2, 0.1, 0.05, 0.4, 1e7
_DAYS, _STEP = 700, 35  # to the payment, and between the grid's dates
_TODAY = np.datetime64("2026-06-15")
_WITHIN = 2e-3  # of each known figure: several standard errors, and far less than a fault in arithmetic leaves


class Check(NamedTuple):
    """One figure as this machine finds it, beside its closed form."""

    device: str
    precision: str
    figure: str
    found: float
    known: float

    @property
    def passed(self) -> bool:
        return abs(self.found / self.known - 1) <= _WITHIN


def known_figures() -> dict[str, float]:
    """The CVA of an at-the-money FX forward when rates are zero, by trapezoid sums, and three of its derivatives.

    Its expected exposure is Black's call on the spot, N S (2 Φ(d) - 1) with d = σ √t / 2, up to the payment.
    """
    time = np.arange(0, _DAYS + 1, _STEP) / 365
    alive, d = time < time[-1], _VOLATILITY * np.sqrt(time) / 2
    survival = np.exp(-_HAZARD * time)

    def loss(exposure: np.ndarray, against: np.ndarray = -survival) -> float:
        return float((1 - _RECOVERY) * _NOTIONAL * np.trapezoid(alive * exposure, against))

    call = _SPOT * (2 * ndtr(d) - 1)
    return {
        "ucva": loss(call),
        "fx EURUSD": loss(ndtr(d)),
        "volatility EURUSD": loss(_SPOT * np.sqrt(time / (2 * np.pi)) * np.exp(-(d**2) / 2)),
        "hazard ALDER": loss(call, time * survival),
    }


def checks() -> Iterator[Check]:
    """A run, which shares its blocks between all devices, and then the gradient on each, in both precisions."""
    known = known_figures()
    with jax.enable_x64(True):
        for precision in ("float64", "float32"):
            book = _book(precision)
            xva = run(book).xva.query("level == 'book' and metric == 'ucva'")
            yield Check("all", precision, "CVA", xva.value.item(), known["ucva"])
            for device in jax.local_devices():
                with doing(f"Differentiating on {device}"), jax.default_device(device):
                    price, quotes = pricer(book)
                    gradient = jax.jit(jax.grad(lambda quotes, price=price: price(quotes).ucva))(quotes)
                for name in list(known)[1:]:
                    yield Check(str(device), precision, f"d CVA / d {name}", float(gradient[name]), known[name])


def _book(precision: str) -> Book:
    quotes = [("zero", "USD-SOFR", "5Y", 0), ("zero", "EUR-ESTR", "5Y", 0), ("fx", "EURUSD", "", _SPOT)]
    quotes += [("hazard", "BANK", "5Y", 0), ("hazard", "ALDER", "5Y", _HAZARD), ("recovery", "ALDER", "", _RECOVERY)]
    forward = {"trade_id": "FORWARD", "netting_set": "ALDER", "type": "fx_forward", "side": "buy"}
    forward |= {"currency": "EUR", "notional": _NOTIONAL, "currency2": "USD", "notional2": _SPOT * _NOTIONAL}
    still = {"mean_reversion": 0.03, "volatility": 0.0}
    return load(
        settings={
            "valuation_date": str(_TODAY),
            "base_currency": "USD",
            "bank": {"name": "BANK"},
            "simulation": {"paths": 65536, "grid": f"{_STEP}D", "integration": "grid", "precision": precision},
            "model": {"USD": still, "EUR": still, "EURUSD": {"volatility": _VOLATILITY}},
        },
        market=pd.DataFrame(quotes, columns=["kind", "name", "tenor", "value"]),
        trades=pd.DataFrame([forward | {"end": str(_TODAY + _DAYS)}]),
        netting_sets=pd.DataFrame([{"netting_set": "ALDER", "counterparty": "ALDER"}]),
    )
