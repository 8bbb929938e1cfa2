"""From shifts of a default intensity to shifts of the par CDS spreads at SA-CVA's tenors."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxva.engine.compiler import compiled
from jaxva.engine.resolved import Resolved
from jaxva.market.credit import cds_legs, integrate_flat
from jaxva.products.calendars import adjust
from jaxva.products.credit import Contracts, cds_contracts, cds_maturity
from jaxva.products.instruments import Pillars

SPREAD_TENORS = ("6M", "1Y", "3Y", "5Y", "10Y")  # MAR50.65
_RECOVERY = 0.4  # of a reference name that is known by its spread alone


def _maturities(resolved: Resolved) -> np.ndarray:
    return np.array([cds_maturity(tenor, resolved.universe.today) for tenor in SPREAD_TENORS])


def intensity_pieces(resolved: Resolved) -> Pillars:
    """One piece for each tenor, as a bootstrap of those contracts would have."""
    days = resolved.universe.days(adjust(_maturities(resolved), "Weekends", "following"))
    return Pillars(days, np.arange(len(days)))


def spread_conversions(
    resolved: Resolved, hedges: pd.DataFrame
) -> tuple[Float[np.ndarray, "name piece tenor"], Float[np.ndarray, "hedge tenor"]]:
    """Each name's d intensity / d spread, and each hedge's d value / d spread. A hedge is a CDS struck at par."""
    credit, layout, pieces = resolved.today.credit, resolved.market.credit, intensity_pieces(resolved)
    knots = np.unique(np.concatenate([pieces.day, layout.pillars.day[layout.pillars.place >= 0]]))
    integrals = np.asarray(compiled(integrate_flat)(layout.pillars, credit.intensity, knots))[layout.curve]
    intensity = np.diff(integrals, prepend=0) * 365 / np.diff(knots, prepend=0)

    name, flat = pd.Index(list(resolved.names)).get_indexer(hedges.counterparty), hedges.spread.notna().to_numpy()
    own = np.where(flat[:, None], hedges.spread.to_numpy()[:, None] / (1 - _RECOVERY), intensity[name])
    recovery = np.append(credit.recovery, np.where(flat, _RECOVERY, credit.recovery[name]))
    ends = resolved.universe.today + np.round(365 * hedges.maturity.to_numpy()).astype(int)
    contracts = cds_contracts(np.append(_maturities(resolved), ends), resolved.universe)
    count, tenors = len(intensity), len(SPREAD_TENORS)
    extra = np.append(np.zeros(count, int), tenors + np.arange(len(hedges)))
    which = np.column_stack([np.tile(np.arange(tenors), (len(extra), 1)), extra])

    known = np.asarray(resolved.today.curves.by_asset[0])
    beyond = known[-1] + (known[-1] - known[-2]) * np.arange(1, contracts.pay.max() - len(known) + 2)
    piece = np.minimum(np.searchsorted(pieces.day, knots), tenors - 1)
    shared = contracts, Pillars(knots, np.arange(len(knots))), piece, np.exp(np.append(known, beyond))
    slopes, annuity = jax.device_get(compiled(_par_slopes)(np.concatenate([intensity, own]), recovery, which, *shared))
    inverse = np.linalg.pinv(slopes[:, :tenors])
    moved = np.einsum("hp,hpt->ht", slopes[count:, tenors], inverse[count:])
    return inverse[:count], (hedges.notional.to_numpy() * annuity[count:, tenors])[:, None] * moved


def _par_slopes(
    intensity: Array, recovery: Array, which: Array, contracts: Contracts, knots: Pillars, piece: Array, discount: Array
) -> tuple[Float[Array, "curve contract piece"], Float[Array, "curve contract"]]:
    def par(shift: Array, intensity: Array, recovery: Array, which: Array) -> Any:
        protection, annuity = cds_legs(contracts, which, knots, intensity + shift[piece], discount)
        return (1 - recovery) * protection / annuity, annuity

    slopes = jax.vmap(jax.jacfwd(par, has_aux=True), in_axes=(None, 0, 0, 0))
    return slopes(jnp.zeros(len(SPREAD_TENORS)), intensity, recovery, which)
