"""Least squares on paths: Longstaff-Schwartz and its augmented compression."""

from jaxva.regress.linear import least_squares
from jaxva.regress.standalone import longstaff_schwartz, lsac

__all__ = ["least_squares", "longstaff_schwartz", "lsac"]
