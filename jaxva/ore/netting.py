"""One of ORE's netting sets, as the columns of netting_sets.csv."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from jaxva.core.tenors import DAYS_A_YEAR, parse_tenor
from jaxva.ore.xml import APPROXIMATED, Node

Term = TypeVar("Term")

_POSTERS = {"bilateral": ("counterparty", "bank"), "callonly": ("counterparty",), "postonly": ("bank",)}


def netting_terms(node: Node) -> Mapping[str, object]:
    """In ORE the bank pays, or posts, and receives, or calls. A term with one side here takes the receiving one."""
    if not node.flag("ActiveCSAFlag"):
        node.skip("CSADetails")
        return {}
    csa = node.one("CSADetails")
    thresholds = {"counterparty": csa.number("ThresholdReceive", 0.0), "bank": csa.number("ThresholdPay", 0.0)}
    held, currency = csa.number("IndependentAmount/IndependentAmountHeld", 0.0), csa.text("CSACurrency", "")
    csa.choice("IndependentAmount/IndependentAmountType", {"fixed": True}, True)
    if csa.flag("ApplyInitialMargin"):
        csa.remark(APPROXIMATED, "Its initial margin is not carried over. Set initial_margin in netting_sets.csv.")
    csa.skip("InitialMarginType", "CalculateIMAmount", "CalculateVMAmount", "NonExemptIMRegulations")
    if others := {own.text(".", "") for own in csa.all("EligibleCollaterals/Currencies/Currency")} - {currency}:
        csa.remark(APPROXIMATED, f"Collateral is held in {currency} only, not in {', '.join(sorted(others))}.")

    def both(receive: str, pay: str, read: Callable[[str, Term], Term], default: Term) -> Term:
        if (value := read(receive, default)) != read(pay, default):
            csa.remark(APPROXIMATED, f"{receive} and {pay} differ. The first holds for both parties.")
        return value

    period = csa.text("MarginPeriodOfRisk", None, parse_tenor)
    terms = {f"threshold_{party}": thresholds[party] for party in csa.choice("Bilateral", _POSTERS, thresholds)}
    terms |= {f"independent_amount_{'counterparty' if held > 0 else 'bank'}": abs(held)} if held else {}
    terms["mta"] = both("MinimumTransferAmountReceive", "MinimumTransferAmountPay", csa.number, 0.0)
    if any(terms.values()):
        csa.remark("assumed", f"Its amounts are in {currency}, and are read in the base currency. Convert any other.")
    return terms | {
        "mpor_days": round(period.years * DAYS_A_YEAR) if period else 0,
        "call_frequency": both("MarginingFrequency/CallFrequency", "MarginingFrequency/PostFrequency", csa.text, ""),
        "collateral_currency": currency,
        "collateral_index": csa.index("Index", ""),
        "collateral_spread": both(
            "CollateralCompoundingSpreadReceive", "CollateralCompoundingSpreadPay", csa.number, 0
        ),
    }
