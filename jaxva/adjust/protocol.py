"""How a further adjustment, such as margin or capital, joins the simulation."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from jaxtyping import Array, Float

from jaxva.adjust.bank import Bank, Repricing
from jaxva.adjust.sums import positive
from jaxva.resolve.today import CalibratedMarket
from jaxva.simulate.intensity import Survival
from jaxva.simulate.model import Covariance
from jaxva.simulate.paths import Dynamics
from jaxva.value.priced import PricedPortfolio
from jaxva.value.valuer import PathBlock


class PricingContext(NamedTuple):
    """What no path changes, in double precision."""

    today: CalibratedMarket
    sizes: Float[Array, " trade"]
    holdings: PricedPortfolio
    dynamics: Dynamics
    covariance: Covariance
    repriced: Repricing


class ExposureState(NamedTuple):
    """One grid date on a block of paths, in that date's base currency. `bank` is that date's slice.

    `exposure` is the value less the balance a margin period ago. `margin` is initial margin received, which is
    taken off it; an overlay that sets it is seen by those that follow.
    """

    discount: Float[Array, "1 path"]
    value: Float[Array, "set path"]
    balance: Float[Array, "set path"]
    exposure: Float[Array, "set path"]
    counterparty: Survival
    bank: Bank
    margin: Float[Array, "set path"] | None = None
    position: Float[Array, "set path"] | None = None  # the funding position F
    jump: Float[Array, "set path"] | None = None  # what the counterparty's default adds to the exposure
    interest: Float[Array, "set path"] | None = None  # this date's share of what collateral earns over the curve

    @property
    def at_risk(self) -> Float[Array, "set path"]:
        """U⁺: what the counterparty's default would leave uncovered."""
        at_default = self.exposure if self.jump is None else self.exposure + self.jump
        return positive(at_default if self.margin is None else at_default - self.margin)


class Contribution(NamedTuple):
    """One date's share of each metric, and its point on each profile."""

    moment: ExposureState
    metrics: dict[str, Float[Array, " set"]]
    profiles: dict[str, Float[Array, " set"]]


class Integrand(Protocol):
    """A pytree. Its floating-point arrays are cast to the run's precision.

    One that must go backward through the dates also has `finish(tally, scene, bank) -> tally`, which is given every
    date's readings before they are summed, and takes out any profile that it kept path by path.
    """

    def bind(self, scene: PathBlock, bank: Bank) -> tuple[Any, Callable[[Any, ExposureState], Contribution]]:
        """Arrays with a leading axis of grid dates, and the function that reads one date's slice of them."""
        ...


class Adjustment(Protocol):
    """A pytree of NumPy arrays, made on the host."""

    def build(self, shared: PricingContext) -> Integrand: ...
