"""The columns of trades.csv, and those that each type of trade takes."""

from dataclasses import dataclass

from jaxva.book import cells


@dataclass(frozen=True)
class TradeType:
    """Columns are space-separated. One that is neither needed nor allowed is refused, but any trade takes a fee."""

    sides: str
    needs: str
    allows: str = ""
    options: str = ""


PAYMENTS = ("fee", "premium")
FEE = "fee fee_date fee_currency"
_PREMIUM = "premium premium_date premium_currency"
_DATES = "day_count calendar pay_lag business_day"
_BOTH = f"{_DATES} day_count2 calendar2 pay_lag2 business_day2"
_ROLLS = "frequency stub end_of_month notional_steps spread_steps"
_LEGS = f"{_BOTH} {_ROLLS} frequency2"
_LOOKBACK = "lookback observation_shift"
_LINEAR = f"{_LOOKBACK} lockout break_date"
_SWAP = "currency notional start end rate index"
_FX = "currency notional currency2 notional2"
_CAP = TradeType("buy sell", _SWAP, f"spread gearing {_LEGS} {_LOOKBACK} {_PREMIUM}".replace(" spread_steps", ""))
TYPES = {
    "swap": TradeType("pay receive", _SWAP, f"spread gearing rate_steps {_LEGS} {_LINEAR}"),
    "basis_swap": TradeType(
        "pay receive", "currency notional start end index index2", f"spread spread2 spread_steps2 {_LEGS} {_LINEAR}"
    ),
    "zero_coupon_swap": TradeType("pay receive", _SWAP, f"{_DATES} calendar2 pay_lag2 business_day2 break_date"),
    "xccy_swap": TradeType(
        "pay receive",
        f"{_FX} start end",
        "rate index spread rate_steps rate2 index2 spread2 notional_steps2 rate_steps2 spread_steps2 reset_currency "
        f"exchange {_LEGS} {_LINEAR}",
    ),
    "leg": TradeType(
        "pay receive",
        "currency notional start end",
        f"rate index spread gearing rate_steps exchange {_DATES} {_ROLLS} {_LINEAR}",
    ),
    "fra": TradeType("buy sell", _SWAP, "calendar business_day break_date"),
    "fx_forward": TradeType("buy sell", f"{_FX} end", "break_date"),
    "ndf": TradeType("buy sell", f"{_FX} expiry end", "break_date"),
    "cashflow": TradeType("pay receive", "currency notional end", "break_date"),
    "swaption": TradeType(
        "buy sell",
        f"{_SWAP} option expiry settlement",
        f"spread gearing rate_steps {_LEGS} {_PREMIUM}",
        "payer receiver",
    ),
    "cap": _CAP,
    "floor": _CAP,
    "fx_option": TradeType("buy sell", f"{_FX} option expiry", _PREMIUM, "call put"),
    "forward": TradeType("buy sell", "underlying currency notional strike expiry", "break_date"),
    "option": TradeType("buy sell", "underlying currency notional strike expiry option", _PREMIUM, "call put"),
}
LEG_COLUMNS = {
    "currency": cells.CURRENCY,
    "notional": cells.AMOUNT,
    "rate": cells.RATE,
    "index": cells.TEXT,
    "spread": cells.RATE,
    "frequency": cells.PERIOD,
    "day_count": cells.DAY_COUNT,
    "calendar": cells.CALENDAR,
    "pay_lag": cells.COUNT,
    "business_day": cells.choice(
        "modified_following",
        "following",
        "preceding",
        "unadjusted",
        mf="modified_following",
        f="following",
        p="preceding",
        u="unadjusted",
    ),
    "notional_steps": cells.AMOUNT_STEPS,
    "rate_steps": cells.RATE_STEPS,
    "spread_steps": cells.RATE_STEPS,
}
TERMS = {
    **LEG_COLUMNS,
    **{f"{name}2": cell for name, cell in LEG_COLUMNS.items()},
    "start": cells.DATE,
    "end": cells.DATE,
    "gearing": cells.AMOUNT,
    "option": cells.choice("payer", "receiver", "call", "put"),
    "expiry": cells.DATES,
    "settlement": cells.choice("cash", "physical"),
    "underlying": cells.TEXT,
    "strike": cells.AMOUNT,
    "stub": cells.choice("short_front", "long_front", "short_back", "long_back"),
    "end_of_month": cells.FLAG,
    "lookback": cells.COUNT,
    "observation_shift": cells.FLAG,
    "lockout": cells.COUNT,
    "exchange": cells.choice("both", "final", "none"),
    "reset_currency": cells.CURRENCY,
    "break_date": cells.DATE,
    **{
        name + suffix: cell
        for name in PAYMENTS
        for suffix, cell in (("", cells.AMOUNT), ("_date", cells.DATE), ("_currency", cells.CURRENCY))
    },
}
