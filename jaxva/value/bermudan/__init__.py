"""Bermudan swaptions, valued by regression."""
