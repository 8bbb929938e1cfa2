"""Files and DataFrames to typed, validated records. Every message about bad input starts here."""
