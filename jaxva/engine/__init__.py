"""The pure function that joins the layers below, and the runner that feeds it blocks of paths."""
