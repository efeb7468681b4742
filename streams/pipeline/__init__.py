"""Readings to signals for one ordered log: a Kafka partition, or files. `run` and `watch` share it."""
