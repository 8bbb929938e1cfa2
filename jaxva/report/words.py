"""How figures and their names read to a person."""

import math

SCHEMES = {"credit_only": "Credit only", "fca_fba": "FCA/FBA", "fva_fda": "FVA/FDA"}


def readable(cell: object) -> str:
    """A cell as text: a float of 100 or more in whole units, a smaller one to four digits, and NaN as a blank."""
    if not isinstance(cell, float):
        return str(cell)
    return "" if math.isnan(cell) else f"{cell + 0:,.0f}" if abs(cell) >= 100 or cell == 0 else f"{cell:.4g}"
