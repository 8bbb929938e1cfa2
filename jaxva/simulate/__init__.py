"""The cross-asset model: random numbers to states, discount factors and defaults."""

from jaxva.simulate.standalone import brownian_motions, hull_white

__all__ = ["brownian_motions", "hull_white"]
