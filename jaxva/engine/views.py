"""The views overlay."""

from jaxva.engine.overlay import OverlayLayout
from jaxva.engine.resolved import Resolved


def lay_out_views(resolved: Resolved) -> OverlayLayout | None:
    return None
