"""One of ORE's legs, as the columns of a trade of type `leg`."""

from typing import Any

import numpy as np

from jaxva.book.indices import BUILT_IN, parse_calendar, parse_day_count
from jaxva.core.tenors import Dates, Tenor, parse_tenor
from jaxva.ore.xml import APPROXIMATED, Node, Unsupported, iso_date
from jaxva.products.calendars import adjust
from jaxva.products.notionals import RESET_LAG
from jaxva.products.schedule import periods

Row = dict[str, Any]
_RULES = {
    spelling: rule
    for rule, short in (("modified_following", "mf"), ("following", "f"), ("preceding", "p"), ("unadjusted", "u"))
    for spelling in (rule.replace("_", ""), short)
}
_STUBS = {"forward": ("short_back", "long_back", "short_front", "long_front")}
_STUBS["backward"] = _STUBS["forward"][2:] + _STUBS["forward"][:2]
_INFLATION = ("CPI", "YY")


def leg_rows(data: Node) -> list[Row]:
    """A row for each `LegData` under the node. Raises `Unsupported` if there is none, or one cannot be carried over."""
    legs = data.all("LegData")
    kinds = [leg.text("LegType") for leg in legs]
    if inflation := [kind for kind in kinds if kind in _INFLATION]:
        raise Unsupported(f"Inflation legs ({inflation[0]}) are not supported.")
    if not legs:
        raise Unsupported("It has no LegData.")
    return [_leg(leg) for leg in legs]


def _leg(leg: Node) -> Row:
    floats = leg.choice("LegType", {"fixed": False, "floating": True})
    row, starts = _schedule(leg)
    row |= {
        "side": "pay" if leg.choice("Payer", {"true": True, "y": True, "false": False, "n": False}) else "receive",
        "currency": leg.text("Currency"),
        "day_count": leg.text("DayCounter", parse=parse_day_count),
        "pay_lag": leg.text("PaymentLag", 0, _days),
    }
    row |= stepped(leg, "Notionals/Notional", "notional", starts)
    row |= (
        _floating(leg.one("FloatingLegData"), starts)
        if floats
        else stepped(leg, "FixedLegData/Rates/Rate", "rate", starts)
    )
    paid = leg.choice("PaymentConvention", _RULES, "following")
    if row["business_day"] == "unadjusted" and paid != "following":
        leg.remark(APPROXIMATED, f"Unadjusted periods are paid on the following business day, not {paid}.")
    if leg.text("PaymentCalendar", row["calendar"], _calendar) != row["calendar"]:
        leg.remark(APPROXIMATED, "Payments follow the schedule's calendar, not PaymentCalendar.")
    return row | _exchanges(leg, bool(row["notional_steps"]))


def _calendar(text: str) -> str | None:
    return parse_calendar(
        "+".join("US Settlement" if part.strip() in ("US", "USD", "US-SET") else part for part in text.split(","))
    )


def _days(text: str) -> int | None:
    tenor = parse_tenor(text) or parse_tenor(f"{text}D")
    return None if tenor is None or tenor.months else tenor.days


def _schedule(leg: Node) -> tuple[Row, Dates]:
    """With the unadjusted starts of its periods. A FirstDate or LastDate must be one that some kind of stub gives."""
    rules = leg.one("ScheduleData/Rules")
    row = {
        "start": rules.date("StartDate"),
        "end": rules.date("EndDate"),
        "frequency": rules.text("Tenor", parse=lambda text: text if any(parse_tenor(text) or ()) else None),
        "calendar": rules.text("Calendar", "None", _calendar),
        "business_day": rules.choice("Convention", _RULES, "modified_following"),
        "end_of_month": "yes" if rules.flag("EndOfMonth") else "",
    }
    if row["end"] <= row["start"]:
        raise Unsupported("Its EndDate is not after its StartDate.")
    start, end = (np.array([row[name]], "datetime64[D]") for name in ("start", "end"))
    final = rules.choice("TermConvention", _RULES, row["business_day"])
    if adjust(end, row["calendar"], final) != adjust(end, row["calendar"], row["business_day"]):
        rules.remark(APPROXIMATED, f"The end date is adjusted as {row['business_day']}, not by TermConvention.")
    first, last = rules.date("FirstDate", ""), rules.date("LastDate", "")
    tenor, month_ends = parse_tenor(row["frequency"]) or Tenor(), np.array([bool(row["end_of_month"])])
    for stub in rules.choice("Rule", _STUBS, _STUBS["forward"]):
        own = periods(start, end, tenor, row["calendar"], month_ends, stub, "unadjusted")
        if first in ("", str(own.end[0])) and last in ("", str(own.start[-1])):
            return row | {"stub": stub}, own.start
    raise Unsupported("Its FirstDate and LastDate do not leave a single stub.")


def stepped(node: Node, path: str, name: str, starts: Dates, default: float | None = None) -> Row:
    """ORE gives a value for each period, the last holding to the end, or else dates from which values hold."""
    items = node.all(path)
    if not items and default is None:
        raise Unsupported(f"It has no {path}.")
    values, dates = [item.number(".") for item in items] or [default], [item.attribute("startDate") for item in items]
    days = [iso_date(text) for text in dates[1:]] if any(dates) else [str(day) for day in starts[1:]]
    if None in days or len(values) > len(days) + 1:
        raise Unsupported(f"The values of {path} do not match its periods, or one lacks its startDate.")
    steps = [f"{day}:{new!r}" for day, old, new in zip(days, values, values[1:], strict=False) if new != old]
    return {name: values[0], f"{name}_steps": " ".join(steps)}


def _floating(data: Node, starts: Dates) -> Row:
    name = data.index("Index")
    index, gearing = BUILT_IN.get(name), stepped(data, "Gearings/Gearing", "gearing", starts, 1.0)
    overnight = index.tenor is None if index else name.count("-") < 2
    if gearing["gearing_steps"] or data.flag("IncludeSpread") or data.flag("IsInArrears", overnight) != overnight:
        raise Unsupported("Stepped gearings, compounded spreads and unusual IsInArrears are not supported.")
    if data.flag("IsAveraged"):
        data.remark(APPROXIMATED, f"{name} is compounded, not averaged, which adds about rate² · period / 2 to it.")
    if (lag := data.text("FixingDays", None, _days)) is not None and index and lag != index.fixing_lag:
        data.remark(APPROXIMATED, f"{name} fixes {index.fixing_lag} days ahead, not {lag}. See fixing_lag in [index].")
    lookback = data.text("Lookback", 0, _days)
    return stepped(data, "Spreads/Spread", "spread", starts, 0.0) | {
        "index": name,
        "gearing": "" if gearing["gearing"] == 1 else gearing["gearing"],
        "lookback": lookback or "",
        "observation_shift": "yes" if lookback else "",
        "lockout": data.text("RateCutoff", 0, _days) or "",
    }


def _exchanges(leg: Node, steps: bool) -> Row:
    initial, between, final = (
        leg.flag(f"Notionals/Exchanges/Notional{when}Exchange") for when in ("Initial", "Amortizing", "Final")
    )
    if (initial and not final) or (steps and between != final):
        raise Unsupported("Its notional is exchanged in part only.")
    row = {"exchange": "both" if initial else "final" if final else "none"}
    for reset in leg.all("Notionals/FXReset"):
        reset.skip("FXIndex")
        if reset.text("FixingDays", 0, _days) != RESET_LAG:
            reset.remark(APPROXIMATED, f"The notional resets {RESET_LAG} business days before each period.")
        row["reset"] = reset.text("ForeignCurrency"), reset.number("ForeignAmount")  # pyright: ignore
    return row
