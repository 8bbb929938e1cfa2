"""Derivatives of the pure function, and what is built on them."""
