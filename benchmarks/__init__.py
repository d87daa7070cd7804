"""Benchmarks of accuracy and speed, and the experiments of the source papers."""
