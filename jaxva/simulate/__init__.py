"""The cross-asset model: random numbers to states, discount factors and defaults."""
