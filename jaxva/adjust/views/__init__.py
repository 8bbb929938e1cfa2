"""The views of funding of Alavian (2011), Elices (2020) and Abbate."""
