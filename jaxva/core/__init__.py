"""Arrays, numerics, errors, tenors and compilation: what every other package may use."""
