"""SA-CVA's capital from its sensitivities, MAR50.51 to 50.53.

K_b = √(Σ ρ_kl WS_k WS_l + R Σ (WS_k of the hedges)²),    WS = risk weight · (that of CVA - that of the hedges)
K = m √(Σ K_b² + Σ γ_bc S_b S_c over b ≠ c),    S_b = Σ WS_k, kept within ±K_b
"""

from itertools import product

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxva.adjust.capital.spreads import RATE_TENORS
from jaxva.book.capital import OTHER_BUCKET
from jaxva.book.rules import Rules

_INDEX_BUCKET = "8"


def sa_cva_charges(
    factors: pd.DataFrame, cva: Float[np.ndarray, "sample factor"], rules: Rules
) -> dict[tuple[str, str], Float[np.ndarray, " sample"]]:
    """The charge for each risk class and measure. The capital is their sum."""
    hedge = (factors.risk_weight * factors.hedge).to_numpy()
    weighted, charges = (cva * factors.risk_weight.to_numpy() - hedge).T, {}
    for (kind, measure), rows in factors.groupby(["risk_class", "measure"], sort=False):  # pyright: ignore
        buckets = dict(iter(rows.groupby("bucket")))
        variance = [
            _within(own, weighted[own.index], rules[kind])
            + rules["hedging_disallowance"] * (hedge[own.index] ** 2).sum()
            for own in buckets.values()
        ]
        size = np.sqrt(np.maximum(variance, 0))
        net = np.clip([weighted[own.index].sum(axis=0) for own in buckets.values()], -size, size)
        gamma = np.array([[0 if b == c else _across(kind, b, c, rules[kind]) for b in buckets] for c in buckets])
        total = (size**2).sum(axis=0) + np.einsum("bs,bc,cs->s", net, gamma, net)
        charges[kind, measure] = rules["multiplier"] * np.sqrt(np.maximum(total, 0))
    return charges


def _within(rows: pd.DataFrame, weighted: Float[np.ndarray, "factor sample"], rules: Rules) -> np.ndarray:
    """Σ ρ_kl WS_k WS_l over the factors of one bucket."""
    if len(rows) == 1:
        return weighted[0] ** 2
    if rows.risk_class.iloc[0] == "interest_rate":
        place = pd.Index(RATE_TENORS).get_indexer(rows.tenor)
        return np.einsum("ks,kl,ls->s", weighted, np.array(rules["correlations"])[np.ix_(place, place)], weighted)
    # ρ is a product of terms a + b · (the two factors share a key), so it expands into squares of sums by key,
    # and thousands of names need no matrix.
    other = rules["other_index" if rows.bucket.iloc[0] == _INDEX_BUCKET else "other_name"]
    names = {"bucket": other, "group": rules["related_name"] - other, "name": 1 - rules["related_name"]}
    tenors, qualities = (
        {"bucket": rules[f"other_{key}"], key: 1 - rules[f"other_{key}"]} for key in ("tenor", "quality")
    )
    table = pd.DataFrame(weighted, index=rows.index)
    terms = [
        a * b * c * (table.groupby([rows[key] for key in (name, tenor, quality)]).sum() ** 2).sum().to_numpy()
        for (name, a), (tenor, b), (quality, c) in product(names.items(), tenors.items(), qualities.items())
    ]
    return np.sum(terms, axis=0)


def _across(kind: str, first: str, second: str, rules: Rules) -> float:
    """The correlation γ between two buckets of one risk class."""
    if kind in ("interest_rate", "fx"):
        return rules["across"]
    low, high = sorted((int(first), int(second)))
    if kind == "credit_spread":
        return rules["across"][low - 1][high - 1]
    if OTHER_BUCKET in (low, high):
        return 0
    return rules["across" if high < OTHER_BUCKET else "with_indices" if low < OTHER_BUCKET else "across_indices"]
