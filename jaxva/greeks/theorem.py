"""When funding costs rise with the bank's spread: Albanese and Andersen (2014), Theorem 1 and what follows from it.

Nothing here is differentiated, so it checks the Gateaux derivatives. Curves are integrals from today to each date.
"""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxva.adjust.sums import EarlyShare
from jaxva.core.estimates import mean_and_error

HIGHEST_SPREAD = 1.0  # the search for a change of sign ends here


def _weights(integral: Float[np.ndarray, "... date"], early: EarlyShare) -> Float[np.ndarray, "... date"]:
    """Each date's weight in an integral against this one, as the engine has it."""
    gains = np.diff(integral, append=integral[..., -1:])
    share = 0.5 if early is None else np.asarray(early)
    return share * gains + np.roll((1 - share) * gains, 1, axis=-1)


def theorem_integral(
    need: Float[np.ndarray, "batch date funding"],
    shape: Float[np.ndarray, "shape date"],
    spread: Float[np.ndarray, "funding date"],
    hazard: Float[np.ndarray, " date"],
    loss: float,
    early: EarlyShare = None,
) -> Float[np.ndarray, "batch shape"]:
    """D_h fva = ∫ EPE QB (h - s / (1 - RB) ∫h) dt, eq. 37, summed over funding sets. `loss` is 1 - RB."""
    surviving = need * np.exp(-hazard)[:, None]
    cost = np.einsum("bdf,fd->bd", surviving, _weights(spread, early))
    return surviving.sum(axis=2) @ _weights(shape, early).T - cost @ shape.T / loss


def corollary_holds(
    shape: Float[np.ndarray, "shape date"],
    spread: Float[np.ndarray, "funding date"],
    time: Float[np.ndarray, " date"],
    maturity: Float[np.ndarray, " funding"],
    loss: float,
) -> Bool[np.ndarray, " shape"]:
    """Whether h ≥ s / (1 - RB) ∫h ≥ 0, eq. 38, on every step up to every funding set's maturity."""
    step = np.diff(time)
    level, rate = (np.diff(shape) / step)[:, None], np.diff(spread) / step
    within = np.clip(maturity[:, None] - time[:-1], 0, step)
    bound = rate / loss * (shape[:, None, :-1] + level * within)
    return (((level >= bound) & (bound >= 0)) | (within == 0)).all(axis=(1, 2))


def turning_spread(
    need: Float[np.ndarray, "batch date"],
    blocks: Int[np.ndarray, " batch"],
    time: Float[np.ndarray, " date"],
    loss: float,
    early: EarlyShare = None,
) -> tuple[float, float]:
    """The lowest flat spread s at which a parallel shift stops raising fva, with λB = s / (1 - RB), and its error.

    It is infinite if there is none, as when the need never rises with time.
    """

    def derivative(spread: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        exponent = np.multiply.outer(time, spread) / loss
        return mean_and_error(need * _weights(time, early) @ (np.exp(-exponent) * (1 - exponent)), blocks)

    spreads = np.linspace(0, HIGHEST_SPREAD, 1001)
    values = derivative(spreads)[0]
    if not (values < 0).any():
        return np.inf, 0.0
    after = int(np.argmax(values < 0))
    from scipy.optimize import brentq  # slow to import, and no other command needs it

    root: Any = brentq(lambda spread: derivative(spread)[0], spreads[after - 1], spreads[after])
    return root, float(derivative(root)[1] * spreads[1] / (values[after - 1] - values[after]))
