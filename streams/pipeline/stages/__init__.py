"""The stages that a monitor's readings pass on their way to its detectors."""
