"""Initial margin on every path and date, and the cost of funding it (MVA)."""
