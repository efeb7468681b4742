"""Whether `auto` keeps its false-alarm budget: `python -m benchmarks.real_sensors`."""
