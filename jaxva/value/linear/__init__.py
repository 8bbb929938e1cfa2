"""The values of cash flows: compressed into weights by default, and flow by flow as the reference."""
