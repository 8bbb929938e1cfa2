"""What the adjustments do to the accounts. Equations and tables are those of Albanese and Andersen (2014).

Every entry is a sum of metrics, so these functions take numbers, samples, changes or tracers alike.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Array, Float

# A metric's value or its change: one number, or an array of samples or of tracers.
MetricValue = float | Float[Array | np.ndarray, "..."]
Metrics = Mapping[str, Any]  # by name, all of one of those kinds
SameKind = TypeVar("SameKind", float, np.ndarray, Array)


class AccountEntries(NamedTuple):
    """The two entries that an accounting scheme makes.

    A contra-asset is deducted from CET1 and from fair value. A contra-liability adds to fair value alone.
    """

    contra_asset: MetricValue
    contra_liability: MetricValue

    @property
    def cet1_change(self) -> MetricValue:
        """The change in common equity tier 1 capital: minus the contra-asset."""
        return -self.contra_asset

    @property
    def fair_value_change(self) -> MetricValue:
        """The change in fair value: the contra-liability less the contra-asset."""
        return self.contra_liability - self.contra_asset


def schemes(m: Metrics) -> dict[str, AccountEntries]:
    """The entries under credit-only, FCA/FBA and FVA/FDA accounting: Table 1.

    FCA/FBA drops dva, which fba overlaps.
    """
    return {
        "credit_only": AccountEntries(m["ucva"], m["cva_cl"] + m["dva"]),
        "fca_fba": AccountEntries(m["ucva"] + m["fca"], m["cva_cl"] + m["fba"]),
        "fva_fda": AccountEntries(m["ucva"] + m["fva"], m["cva_cl"] + m["dva"] + m["fda"]),
    }


def alternatives(m: Metrics) -> dict[str, AccountEntries]:
    """The entries under other readings of the funding spread.

    Appendix B: surplus cash earns shareholders what it costs creditors, eqs. B.1-B.3; the whole funding spread is
    a price of liquidity, eqs. B.8 and B.9; or a liquidity spread of its own discounts every unsecured trade.

    The last is entered net, since neither of its parts comes from the bank's default, and so both count in CET1.
    """
    credit, funded = schemes(m)["credit_only"], schemes(m)["fva_fda"]
    found = {
        "equity_gain": AccountEntries(
            funded.contra_asset - m["equity_gain"], funded.contra_liability - m["equity_gain"]
        ),
        "sfva_as_liquidity": AccountEntries(credit.contra_asset + m["sfva"], credit.contra_liability),
    }
    if "lva" in m:
        found["liquidity"] = AccountEntries(funded.contra_asset + m["lva"], funded.contra_liability)
    return found


def statement(entries: AccountEntries, m: Metrics) -> dict[str, MetricValue]:
    """The lines of Table 2. The write-off is the fair value lost by entering funding on top of credit."""
    credit = schemes(m)["credit_only"]
    return {
        "contra_asset": entries.contra_asset,
        "contra_liability": entries.contra_liability,
        "cet1_change": entries.cet1_change,
        "fair_value_change": entries.fair_value_change,
        "funding_contra_asset": entries.contra_asset - credit.contra_asset,
        "funding_contra_liability": entries.contra_liability - credit.contra_liability,
        "write_off": credit.fair_value_change - entries.fair_value_change,
    }


def rehypothecation_option(m: Metrics) -> MetricValue:
    """What re-using collateral across netting sets saves: fca - fva."""
    return m["fca"] - m["fva"]


def transfer_prices(change: Mapping[str, SameKind]) -> dict[str, SameKind]:
    """What a trade that changes the metrics by this much must earn, eqs. 40 and 43."""
    return {
        "credit_only": change["ucva"],
        "fca_fba": change["ucva"] + change["sfva"],
        "fva_fda": change["ucva"] + change["fva"],
    }
