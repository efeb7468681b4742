"""Published and recomputed figures, checked against the library: `python -m benchmarks.references`."""
