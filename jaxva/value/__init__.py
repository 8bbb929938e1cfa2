"""States to the values of netting sets: compressed by default, and flow by flow as the reference."""
