"""What a pipeline remembers beside its detectors, and its snapshots."""
