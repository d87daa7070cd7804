"""The papers' experiments. Each module has `run()`, which gives a `Report`, and `plot(figure)`."""
