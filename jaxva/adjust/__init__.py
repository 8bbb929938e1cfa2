"""Values to collateral, exposure, and the credit, funding, margin and capital adjustments."""

from jaxva.adjust.standalone import adjustments, apply_csa

__all__ = ["adjustments", "apply_csa"]
