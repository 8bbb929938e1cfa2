"""Least squares on paths: Longstaff-Schwartz and its augmented compression."""
