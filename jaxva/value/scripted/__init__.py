"""A user's own payoffs, valued by regression."""
