"""Variation margin: the terms of a credit support annex, and the calls made under it."""
