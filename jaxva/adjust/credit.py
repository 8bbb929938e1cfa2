"""Losses on default: one date's share of each integral. Equations are those of Albanese and Andersen (2014)."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxva.adjust.bank import Bank
from jaxva.adjust.sums import expect
from jaxva.simulate.intensity import Survival


def credit_adjustments(
    owed: Float[Array, "set path"],
    owing: Float[Array, "set path"],
    counterparty: Survival,
    loss_given_default: Float[Array, " set"],
    bank: Bank,
    replacement: Bool[Array | np.ndarray, " set"],
) -> dict[str, Float[Array, " set"]]:
    """`owed` is D·U⁺ and `owing` is D·U⁻, with D the stochastic discount factor.

    ucva = (1 - Rc) ∫ E[D U⁺ (-dQc)], eq. 16; ftdcva has QB in it too, and cva_cl is the difference, eq. 18.
    dva = (1 - RB) ∫ E[D U⁻ Qc (-dQB)], eq. 19, and udva leaves out Qc. Under `replacement` close-out (ISDA 2009)
    the bank keeps its dva when the counterparty defaults first, so dva is udva, eq. A.60.
    """
    ucva = loss_given_default * expect(owed, counterparty.weight)
    if bank.alive.shape[1] == 1:
        ftdcva, udva = ucva * bank.alive[0, 0], expect(owing, bank.default)
        dva = expect(owing, counterparty.alive) * bank.default[0, 0]
    else:
        ftdcva, udva = loss_given_default * expect(owed * bank.alive, counterparty.weight), expect(owing, bank.default)
        dva = expect(owing * bank.default, counterparty.alive)
    return {
        "ucva": ucva,
        "ftdcva": ftdcva,
        "cva_cl": ucva - ftdcva,
        "dva": jnp.where(replacement, udva, dva),
        "udva": udva,
    }
