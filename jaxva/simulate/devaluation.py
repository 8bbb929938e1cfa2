"""Exchange rates that jump when a name defaults, and drift until then so as to stay martingales.

With a jump J at the default time τ, and Λ the integral of the name's hazard curve, the rate is multiplied by

    exp(-J Λ(min(t, τ))) · (1 + J if τ ≤ t).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

_NEVER = 1e9  # the day of a default that does not come


class Devaluation(NamedTuple):
    """Some series of exchange rates, each with the `size` of its jump on each name's default. The last has none.

    If `imminent`, every name defaults at the very instant of the valuation, after whatever has fixed by then.
    """

    size: Float[Array, "series name"]
    grid: Int[Array, " date"]
    hazard: Float[Array, "name date"]
    default_day: Float[Array, "name #path"]
    imminent: bool = False

    def on(self, day: Int[Array, ""]) -> Float[Array, "series #path"]:
        """The log of each series' multiplier on a valuation day."""
        drift, defaulted = self._history(day)
        return jnp.log1p(self.size) @ (jnp.ones_like(drift) if self.imminent else defaulted) - self.size @ drift

    def as_fixed(self, series: Int[Array, ""], day: Int[Array, ""]) -> Float[Array, " #path"]:
        """The log of one series' multiplier on an earlier day."""
        drift, defaulted = self._history(day)
        return jnp.log1p(self.size[series]) @ defaulted - self.size[series] @ drift

    def _history(self, day: Int[Array, ""]) -> tuple[Float[Array, "name #path"], Float[Array, "name #path"]]:
        dtype = self.hazard.dtype
        until = jnp.minimum(day.astype(dtype), self.default_day)
        drift = jax.vmap(jnp.interp, (0, None, 0))(until, self.grid.astype(dtype), self.hazard)
        return drift, (self.default_day <= day).astype(dtype)


def no_defaults(hazard: Float[Array, "name date"]) -> Float[Array, "name 1"]:
    """Default days for names that all survive."""
    return jnp.full((len(hazard), 1), _NEVER, hazard.dtype)


def default_days(
    alive: Float[Array, "date name #path"], threshold: Float[Array, "name path"], grid: Int[Array, " date"]
) -> tuple[Float[Array, "name path"], Float[Array, "date name path"]]:
    """The day on which each name's survival falls to its `threshold`, and the score of what each date has seen.

    A default moves every position at once, so its day is held still in derivatives. The score is zero, and has the
    derivative of the log-likelihood of that default, or of survival so far (Glasserman, 2003, section 7.3).
    """
    alive = jnp.broadcast_to(alive, (len(alive), *threshold.shape))
    dead = alive <= threshold[None]
    after = jnp.maximum(dead.argmax(axis=0), 1)
    higher, lower = (jnp.take_along_axis(alive, date[None], axis=0)[0] for date in (after - 1, after))
    chance = jnp.where(dead[-1], higher - lower, 1)
    share = jax.lax.stop_gradient(jnp.clip((higher - threshold) / chance, 1e-3, 1))
    day = jnp.where(dead[-1], grid[after - 1] + share * (grid[after] - grid[after - 1]), _NEVER)
    likelihood = jnp.log(jnp.where(dead, chance[None], alive))
    return day.astype(alive.dtype), likelihood - jax.lax.stop_gradient(likelihood)
