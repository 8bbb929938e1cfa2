"""One of ORE's trades, as rows of trades.csv."""

from collections.abc import Callable

from jaxva.book.trade_types import LEG_COLUMNS
from jaxva.ore.legs import Row, leg_rows
from jaxva.ore.xml import APPROXIMATED, SPLIT, Node, Unsupported

TradeRows = dict[str, Row]  # by what each adds to the trade's id
_SIDES = {"long": "buy", "short": "sell", "l": "buy", "s": "sell"}
_SHARED = ("start", "end", "stub", "end_of_month")
_OVERNIGHT = ("lookback", "observation_shift", "lockout")


def trade_rows(trade: Node) -> TradeRows:
    """The rows that stand for one `Trade` element. Raises `Unsupported` for a type or term that jaxva lacks."""
    trade.skip("Envelope/AdditionalFields", "Envelope/PortfolioIds")
    kind = trade.text("TradeType")
    if kind not in _TYPES:
        raise Unsupported(
            f"Inflation trades ({kind}) are not supported."
            if "Inflation" in kind
            else f"The type {kind} is not supported."
        )
    plain = kind == "CrossCurrencySwap" and trade.all("SwapData")
    return _TYPES[kind](trade.one("SwapData" if plain else f"{kind}Data"))


def _swap(data: Node) -> TradeRows:
    data.choice("Settlement", {"physical": True}, True)
    legs = leg_rows(data)
    if len(legs) == 2 and (row := _paired(*sorted(legs, key=lambda leg: "index" in leg))):
        return {"": row}
    if any("reset" in leg for leg in legs):
        raise Unsupported("A notional resets only against the other leg's, on the same dates, with both exchanged.")
    if len(legs) == 1:
        return {"": legs[0] | {"type": "leg"}}
    data.remark(SPLIT, "Its legs fit no one type, and each is a trade of its own.")
    return {f"/{number}": leg | {"type": "leg"} for number, leg in enumerate(legs, 1)}


def _paired(first: Row, second: Row) -> Row | None:
    """Two legs as one row, if one type of trade holds them. A fixed leg comes first."""

    def agree(*names: str) -> bool:
        return all(first.get(name, "") == second.get(name, "") for name in names)

    floats = "index" in first
    if first["side"] == second["side"] or not agree(*_SHARED, "exchange", *_OVERNIGHT * floats):
        return None
    row = {name: value for name, value in first.items() if name != "reset"}
    row |= {name: second.get(name, "") for name in _OVERNIGHT}
    other = {f"{name}2": second[name] for name in LEG_COLUMNS if name in second}
    geared, resets = first.get("gearing") or second.get("gearing"), "reset" in first or "reset" in second
    if not agree("currency"):
        for own, far in ((first, second), (second, first)):
            if "reset" in own:
                if (
                    own["reset"] != (far["currency"], far["notional"])
                    or row["exchange"] != "both"
                    or "index" not in own
                ):
                    return None
                row["reset_currency"] = own["currency"]
        return None if geared else row | other | {"type": "xccy_swap"}
    if resets or row.pop("exchange") != "none" or "index" not in second or not agree("notional", "notional_steps"):
        return None
    row |= {name: value for name, value in other.items() if not name.startswith(("currency", "notional"))}
    if floats:
        return None if geared else row | {"type": "basis_swap"}
    floating = {name: row.pop(f"{name}2") for name in ("index", "spread", "spread_steps")}
    return row | floating | {"type": "swap", "gearing": second["gearing"]}


def _option(data: Node, styles: tuple[str, ...] = ("european",)) -> tuple[Node, Row]:
    option = data.one("OptionData")
    option.choice("Style", dict.fromkeys(styles, True))
    if option.flag("PayOffAtExpiry") and len(styles) > 1:
        raise Unsupported("PayOffAtExpiry is not supported.")
    dates = [day.date(".") for day in option.all("ExerciseDates/ExerciseDate")]
    if not dates or (len(dates) > 1 and len(styles) == 1):
        raise Unsupported(f"It has {len(dates)} exercise dates.")
    return option, {"side": option.choice("LongShort", _SIDES), "expiry": " ".join(dates)} | _premium(option)


def _premium(node: Node) -> Row:
    node, prefix = (node.one("Premiums/Premium"), "") if node.all("Premiums/Premium") else (node, "Premium")
    if not (amount := node.number(f"{prefix}Amount", 0.0)):
        node.skip(f"{prefix}Currency", f"{prefix}PayDate")
        return {}
    currency, day = node.text(f"{prefix}Currency"), node.date(f"{prefix}PayDate")
    return {"premium": amount, "premium_currency": currency, "premium_date": day}


def _swaption(data: Node) -> TradeRows:
    """The legs are the holder's, and so they alone say whether it is a payer or a receiver."""
    swap, *more = _swap(data).values()
    if more or swap["type"] != "swap" or any(swap[name] for name in _OVERNIGHT):
        raise Unsupported("An option must be on one fixed and one floating leg, with no lookback or cutoff.")
    option, terms = _option(data, ("european", "bermudan"))
    option.skip("OptionType", "NoticeCalendar", "NoticeConvention")
    option.skip(*(f"ExerciseFeeSettlement{term}" for term in ("Period", "Convention", "Calendar")))
    option.choice("NoticePeriod", {"0d": True}, True)
    if option.text("SettlementMethod", "") == "ParYieldCurve":
        option.remark(APPROXIMATED, "Cash settlement pays the swap's value, not its par yield price.")
    terms["settlement"] = option.choice("Settlement", {"cash": "cash", "physical": "physical"}, "physical")
    return {"": swap | terms | {"type": "swaption", "option": "payer" if swap["side"] == "pay" else "receiver"}}


def _callable_swap(data: Node) -> TradeRows:
    """To end a swap is to enter its opposite."""
    swap, option = _swap(data).get("", {}), _swaption(data)[""]
    data.remark(SPLIT, "It is a swap, and a swaption into the opposite swap.")
    payer = (swap["side"] == "pay") == (option["side"] == "sell")
    return {"/swap": swap, "/call": option | {"option": "payer" if payer else "receiver"}}


def _cap_floor(data: Node) -> TradeRows:
    """Whoever is long a collar buys the cap and sells the floor."""
    leg, *more = leg_rows(data)
    if more or "index" not in leg or leg["spread_steps"] or leg["lockout"] or leg.pop("exchange") != "none":
        raise Unsupported("A cap or floor must be on one plain floating leg.")
    side, strikes = data.choice("LongShort", _SIDES), {}
    for kind in ("Cap", "Floor"):
        if levels := {strike.number(".") for strike in data.all(f"{kind}s/{kind}")}:
            strikes[kind.lower()] = levels.pop()
        if levels:
            raise Unsupported("A strike that steps is not supported.")
    rows = {f"/{kind}": leg | {"type": kind, "side": side, "rate": strike} for kind, strike in strikes.items()}
    if not rows:
        raise Unsupported("It has neither a Cap nor a Floor.")
    first = next(iter(rows.values()))
    first |= _premium(data)
    if len(rows) == 1:
        return {"": first}
    data.remark(SPLIT, "A collar is a cap and a floor.")
    rows["/floor"]["side"] = "sell" if side == "buy" else "buy"
    return rows


def _fra(data: Node) -> TradeRows:
    terms = {"start": data.date("StartDate"), "end": data.date("EndDate"), "currency": data.text("Currency")}
    terms |= {"notional": data.number("Notional"), "rate": data.number("Strike"), "index": data.index("Index")}
    if int(terms["end"][:4]) - int(terms["start"][:4]) > 1:
        data.remark("assumed", f"{terms['index']} is forecast over the whole period, which is longer than its tenor.")
    return {"": terms | {"type": "fra", "side": data.choice("LongShort", _SIDES)}}


def _amounts(data: Node) -> Row:
    bought = {"currency": data.text("BoughtCurrency"), "notional": data.number("BoughtAmount")}
    return bought | {"currency2": data.text("SoldCurrency"), "notional2": data.number("SoldAmount")}


def _fx_forward(data: Node) -> TradeRows:
    data.choice("Settlement", {"physical": True}, True)
    return {"": _amounts(data) | {"type": "fx_forward", "side": "buy", "end": data.date("ValueDate")}}


def _call_or_put(data: Node) -> Row:
    option, terms = _option(data)
    option.skip("Settlement")  # delivery on the expiry date is worth the same, and leaves no exposure either
    return terms | {"option": option.choice("OptionType", {"call": "call", "put": "put"})}


def _units(data: Node) -> Row:
    terms = {"underlying": data.text("Name"), "currency": data.text("Currency")}
    return terms | {"notional": data.number("Quantity"), "strike": data.number("Strike")}


def _forward(data: Node) -> TradeRows:
    terms = {"type": "forward", "side": data.choice("LongShort", _SIDES), "expiry": data.date("Maturity")}
    return {"": _units(data) | terms}


_TYPES: dict[str, Callable[[Node], TradeRows]] = {
    "Swap": _swap,
    "CrossCurrencySwap": _swap,
    "Swaption": _swaption,
    "CallableSwap": _callable_swap,
    "CapFloor": _cap_floor,
    "ForwardRateAgreement": _fra,
    "FxForward": _fx_forward,
    "FxOption": lambda data: {"": _amounts(data) | _call_or_put(data) | {"type": "fx_option"}},
    "EquityForward": _forward,
    "EquityOption": lambda data: {"": _units(data) | _call_or_put(data) | {"type": "option"}},
}
