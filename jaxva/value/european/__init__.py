"""European options, valued by formula."""
