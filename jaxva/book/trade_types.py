"""The columns of trades.csv, and those that each type of trade takes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pandas as pd

from jaxva.book import cells
from jaxva.book.credit import check_bonds, check_credit_swaps
from jaxva.book.inflation import check_indexed_trades
from jaxva.book.settings import Settings
from jaxva.core.errors import Faults


@dataclass(frozen=True)
class TradeType:
    """Columns are space-separated. One that is neither needed nor allowed is refused, unless it is in `ANY_TRADE`.

    Each of the `checks` reports what cannot hold among the columns, and sees the rows of all types that list it.
    """

    sides: str
    needs: str
    allows: str = ""
    options: str = ""
    checks: tuple[Callable[[pd.DataFrame, Settings, Faults], None], ...] = ()


PAYMENTS = ("fee", "premium")
FEE = "fee fee_date fee_currency"
ANY_TRADE = f"{FEE} discount_curve"
_PREMIUM = "premium premium_date premium_currency premiums"
_DATES = "day_count calendar pay_lag business_day"
_BOTH = f"{_DATES} day_count2 calendar2 pay_lag2 business_day2"
_ROLLS = "frequency stub end_of_month notional_steps spread_steps imm_roll period_ends payment_schedule"
_LEGS = f"{_BOTH} {_ROLLS} frequency2 period_ends2 payment_schedule2 fixing_lag"
_COLLAR = "cap_rate floor_rate cap_steps floor_steps"
_TWO_FLOATING = f"fixing_lag2 averaged2 {_COLLAR} cap_rate2 floor_rate2 cap_steps2 floor_steps2"
_LOOKBACK = "lookback observation_shift"
_LINEAR = f"{_LOOKBACK} lockout averaged break_date"
_SWAP = "currency notional start end rate index"
_FX = "currency notional currency2 notional2"
_CAP = f"spread gearing rate_steps {_LEGS} {_LOOKBACK} {_PREMIUM}"
_DELIVERY = f"end settlement {_PREMIUM}"
_INDEXED = "observation_lag interpolated"
_BASED = f"{_INDEXED} base_index deflation_floor"
_INFLATION = "currency notional start end rate inflation_index"
_COUPONS = f"{_DATES} frequency stub end_of_month rate_steps notional_steps period_ends payment_schedule"
_BOND = (
    f"rate index spread gearing spread_steps fixing_lag {_COUPONS} {_LOOKBACK} lockout name inflation_index {_BASED}"
)
_indexed = partial(TradeType, "pay receive", _INFLATION, checks=(check_indexed_trades,))
_bond = partial(TradeType, "buy sell", allows=_BOND, checks=(check_indexed_trades, check_bonds))
LATER_TYPES = {  # a user's product from before these were built in may have one of their names, and keeps it
    "inflation_swap": _indexed(f"{_DATES} {_BASED} break_date"),
    "yoy_swap": _indexed(
        f"spread gearing spread_steps {_COUPONS} {_BOTH} frequency2 period_ends2 payment_schedule2 {_INDEXED} "
        "break_date",
    ),
    "inflation_leg": _indexed(f"exchange {_COUPONS} {_BASED} break_date"),
    "cds": TradeType(
        "buy sell", "name notional rate", "currency start end tenor upfront break_date", checks=(check_credit_swaps,)
    ),
    "bond": _bond("currency notional start end"),
    "bond_forward": _bond("currency notional start end expiry strike"),
}
TYPES = {
    "swap": TradeType("pay receive", _SWAP, f"spread gearing rate_steps {_LEGS} {_LINEAR} {_COLLAR}"),
    "basis_swap": TradeType(
        "pay receive",
        "currency notional start end index index2",
        f"spread spread2 spread_steps2 {_LEGS} {_LINEAR} {_TWO_FLOATING}",
    ),
    "zero_coupon_swap": TradeType("pay receive", _SWAP, f"{_DATES} calendar2 pay_lag2 business_day2 break_date"),
    "xccy_swap": TradeType(
        "pay receive",
        f"{_FX} start end",
        "rate index spread rate_steps rate2 index2 spread2 notional_steps2 rate_steps2 spread_steps2 reset_currency "
        f"reset_spot_lag exchange {_LEGS} {_LINEAR} {_TWO_FLOATING}",
    ),
    "leg": TradeType(
        "pay receive",
        "currency notional start end",
        f"rate index spread gearing rate_steps exchange {_DATES} {_ROLLS} fixing_lag {_LINEAR} {_COLLAR}",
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
    "cap": TradeType("buy sell", _SWAP, f"{_CAP} floor_rate floor_steps"),
    "floor": TradeType("buy sell", _SWAP, _CAP),
    "fx_option": TradeType("buy sell", f"{_FX} option expiry", _DELIVERY, "call put"),
    "forward": TradeType("buy sell", "underlying currency notional strike expiry", "break_date"),
    "option": TradeType("buy sell", "underlying currency notional strike expiry option", _DELIVERY, "call put"),
    **LATER_TYPES,
}
_FIRST_LEG_COLUMNS = {
    "currency": cells.CURRENCY,
    "notional": cells.AMOUNT,
    "rate": cells.RATE,
    "index": cells.TEXT,
    "spread": cells.RATE,
    "frequency": cells.FREQUENCY,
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
_LATER_LEG_COLUMNS = {  # those that release 0.1.0 lacked stand after all of its own
    "period_ends": cells.DATES,
    "payment_schedule": cells.DATES,
    "fixing_lag": cells.COUNT,
    "averaged": cells.FLAG,
    "cap_rate": cells.RATE,
    "floor_rate": cells.RATE,
    "cap_steps": cells.RATE_STEPS,
    "floor_steps": cells.RATE_STEPS,
}
LEG_COLUMNS = _FIRST_LEG_COLUMNS | _LATER_LEG_COLUMNS
LATER_TERMS = {  # of the `LATER_TYPES`. In a book that has none of those, a column of such a name is the user's own
    "inflation_index": cells.TEXT,
    "observation_lag": cells.PERIOD,
    "interpolated": cells.FLAG,
    "base_index": cells.AMOUNT,
    "deflation_floor": cells.FLAG,
    "name": cells.TEXT,
    "tenor": cells.CODE,
    "upfront": cells.RATE,
}
TERMS = {
    **{name + leg: cell for leg in ("", "2") for name, cell in _FIRST_LEG_COLUMNS.items()},
    "start": cells.DATE,
    "end": cells.DATE,
    "gearing": cells.AMOUNT,
    "option": cells.choice("payer", "receiver", "call", "put"),
    "expiry": cells.DATES,
    "settlement": cells.choice("cash", "physical", "par_yield"),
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
    **{name + leg: cell for leg in ("", "2") for name, cell in _LATER_LEG_COLUMNS.items()},
    "imm_roll": cells.FLAG,
    "premiums": cells.AMOUNT_STEPS,
    "discount_curve": cells.TEXT,
    "reset_spot_lag": cells.COUNT,
    **LATER_TERMS,
}
DESCRIPTIVE = ("name", "tenor")  # lists of trades often have these, so on a type that takes none they are only noted
