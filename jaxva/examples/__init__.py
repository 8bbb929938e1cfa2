"""Synthetic books. A folder here is one as it stands, and a module's `BOOKS` maps names to functions that write one."""
