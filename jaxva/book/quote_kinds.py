"""The one list of the kinds of quote: how each is read, and how sensitivities, hedges and `explain` treat it."""

from dataclasses import dataclass, replace
from typing import Literal

Range = tuple[float, float]


@dataclass(frozen=True)
class QuoteKind:
    """A kind of row in market.csv.

    Attributes:
        limits: The lowest and highest value that is taken.
        step: The step of `explain` that moves it.
        measure: Its line in a desk's risk, if it has one.
        per: The move that a sensitivity is given for: a basis point, 1% of the quote, or 0.01.
        family: A name for it and its like, under which they can be moved together.
        deviation: That of its move over ten days, for hedges: a round assumption, not an estimate.
        relative: Whether that deviation is a share of the quote.
        price: Whether it is a price, to which no unit such as % applies.
        dated: Whether it has a tenor.
    """

    limits: Range
    step: Literal["rates", "fx", "credit", "volatility"]
    measure: str = ""
    per: Literal["1bp", "1% of it", "0.01"] = "1bp"
    family: str = ""
    deviation: float = 0.0
    relative: bool = False
    price: bool = False
    dated: bool = True


_RATES, _POSITIVE = (-0.2, 1.0), (1e-12, 1e12)
_RATE = QuoteKind(_RATES, "rates", "dv01", family="rates", deviation=0.0015)
_BASIS = QuoteKind((-0.2, 0.2), "rates", "basis01", family="basis", deviation=0.0002)
_FX = QuoteKind(_POSITIVE, "fx", "fx_delta", "1% of it", deviation=0.02, relative=True, price=True)
_PRICE = replace(_FX, measure="price_delta", deviation=0.04)
_SPREAD = QuoteKind(_RATES, "credit", deviation=0.08, relative=True)
_CREDIT = replace(_SPREAD, measure="cs01", family="credit")
_NORMAL = QuoteKind((0.0, 0.1), "volatility", "vega", deviation=0.05, relative=True)
_LOGNORMAL = replace(_NORMAL, limits=(0.0, 5.0), per="0.01")
_SHIFT = QuoteKind((0.0, 0.2), "volatility", dated=False)
_INFLATION = QuoteKind((-0.1, 0.25), "rates", "inflation01", family="inflation", deviation=0.001)
_PREMIUM = replace(_NORMAL, limits=(1e-9, 2.0), measure="premium01")

# A discount factor, a future and FX points move with a rate, and have its deviation before it is put in their units.
KINDS = {
    "zero": _RATE,
    "discount": replace(_RATE, limits=(1e-12, 10.0), family="", price=True),
    "deposit": _RATE,
    "ois": _RATE,
    "swap": _RATE,
    "fx": replace(_FX, dated=False),
    "hazard": replace(_CREDIT, limits=(0.0, 10.0)),
    "cds": replace(_CREDIT, limits=(0.0, 5.0)),
    "recovery": QuoteKind((0.0, 0.999), "credit", per="0.01", dated=False),
    "funding_spread": _SPREAD,
    "lending_spread": _SPREAD,
    "liquidity_spread": _SPREAD,
    "margin_spread": _SPREAD,
    "swaption_vol": _NORMAL,
    "swaption_lognormal_vol": _LOGNORMAL,
    "cap_vol": _NORMAL,
    "cap_lognormal_vol": _LOGNORMAL,
    "swaption_shift": _SHIFT,
    "cap_shift": _SHIFT,
    "fx_vol": _LOGNORMAL,
    "spot": replace(_PRICE, dated=False),
    "forward": _PRICE,
    "vol": _LOGNORMAL,
    "fra": _RATE,
    "future": replace(_RATE, limits=(20.0, 120.0), price=True),
    "basis_swap": _BASIS,
    "xccy_basis": _BASIS,
    "spread": replace(_BASIS, limits=_RATES),
    "fx_points": replace(_RATE, limits=(-1e12, 1e12), measure="points01", per="0.01", family="", price=True),
    "fx_outright": replace(_FX, step="rates"),
    "inflation_swap": _INFLATION,
    "yoy_swap": _INFLATION,
    "inflation_cap": _PREMIUM,
    "inflation_floor": _PREMIUM,
}


def kinds_with(**traits: object) -> tuple[str, ...]:
    """The kinds whose attributes have these values."""
    return tuple(name for name, kind in KINDS.items() if all(getattr(kind, key) == traits[key] for key in traits))


def by_kind(trait: str) -> dict:
    """One attribute of every kind."""
    return {name: getattr(kind, trait) for name, kind in KINDS.items()}
