"""Contracts resolved against calendars into flat arrays. All date work ends here."""
