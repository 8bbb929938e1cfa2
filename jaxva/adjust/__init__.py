"""Values to collateral, exposure, and the credit, funding, margin and capital adjustments."""
