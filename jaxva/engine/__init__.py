"""The pure function that joins the layers below, and the driver that feeds it blocks of paths."""
