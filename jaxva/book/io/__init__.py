"""The generic readers: any delimited text, workbook, Parquet file or TOML table, to typed values."""
