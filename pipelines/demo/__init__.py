"""A small simulated plant whose truth is known."""
