"""The basic approach to CVA risk, BA-CVA. Paragraphs are those of the Basel Framework."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxva.book.rules import Rules


def discounted_maturity(maturity: Float[ArrayLike, "..."], rate: float) -> Float[Array, "..."]:
    """M · DF, with DF = (1 - exp(-r M)) / (r M): MAR50.15."""
    return -jnp.expm1(-rate * maturity) / rate


def ba_cva(
    alone: Float[Array, " counterparty"],
    hedged: Float[Array, " counterparty"],
    mismatch: Float[Array, " counterparty"],
    index: Float[ArrayLike, ""],
    rules: Rules,
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The capital under the reduced version and under the full one, MAR50.14 and 50.20 to 50.25.

    `alone` is SCVA, `hedged` is SNH, `mismatch` is HMA and `index` is IH in

        K = √((ρ Σ (SCVA - SNH) - IH)² + (1 - ρ²) Σ (SCVA - SNH)² + Σ HMA).
    """
    rho, share = rules["correlation"], rules["reduced_share"]

    def aggregate(net: Array, index: Float[ArrayLike, ""], mismatch: Float[ArrayLike, ""]) -> Array:
        return jnp.sqrt((rho * net.sum() - index) ** 2 + (1 - rho**2) * (net**2).sum() + mismatch)

    reduced, full = aggregate(alone, 0, 0), aggregate(alone - hedged, index, mismatch.sum())
    return rules["discount_scalar"] * reduced, rules["discount_scalar"] * (share * reduced + (1 - share) * full)
