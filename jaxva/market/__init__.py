"""Quotes to discount, projection and survival curves, by differentiable bootstraps."""
