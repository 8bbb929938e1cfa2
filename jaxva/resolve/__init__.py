"""A book resolved into arrays and checked against today's market, before any choice of how to value it."""
