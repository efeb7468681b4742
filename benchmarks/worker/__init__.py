"""Speed and size of the worker on real Kafka, beside its peers: `python -m benchmarks.worker`."""
