"""Saved runs, and the price of a change to the book on their paths."""
