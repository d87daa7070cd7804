"""Each method beside a peer library, on the same data: `python -m benchmarks.kernels`."""
