"""Initial margin and the cost of funding it: Green and Kenyon (2014)."""

from jaxtyping import Array, Float

from jaxva.adjust.sums import expect, positive


def called(
    risk: Float[Array, "set path"], multiplier: Float[Array, ""], threshold: Float[Array, ""]
) -> Float[Array, "set path"]:
    """IM = (multiplier · risk - threshold)⁺, where the risk is a value at risk or an expected shortfall."""
    return positive(multiplier * risk - threshold)


def margin_cost(posted: Float[Array, "set path"], borrowing: Float[Array, "#set #path"]) -> Float[Array, " set"]:
    """One date's share of mva = ∫ E[D IM (-dS)], eq. 1. `posted` is D · IM.

    Margin received is segregated, so it funds nothing and has no benefit to set against this.
    """
    return expect(posted, borrowing)
