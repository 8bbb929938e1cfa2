"""Derivatives of the pure function, and what is built on them."""

from jaxva.greeks.directional import gateaux

__all__ = ["gateaux"]
