"""Regulatory capital today and on every path and date, and the cost of holding it (KVA)."""
