"""How well and how fast alarms become incidents: `python -m benchmarks.incidents`."""
